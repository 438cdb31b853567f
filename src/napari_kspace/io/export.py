"""What a writer is given."""

from dataclasses import dataclass

import numpy as np

from napari_kspace.core.arrays import Array
from napari_kspace.core.axes import PLANE_AXES
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.io.options import Content


@dataclass(frozen=True)
class Export:
    """A scan or a result, and which side of it to save."""

    subject: Scan | Result
    chosen_content: Content | None = None

    @property
    def scan(self) -> Scan:
        return self.subject.scan if isinstance(self.subject, Result) else self.subject

    @property
    def content(self) -> Content:
        is_raw = isinstance(self.subject, Scan) and self.subject.has_phase
        return self.chosen_content or ("kspace" if is_raw else "image")

    @property
    def axes(self) -> tuple[str, ...]:
        return (
            self.scan.axes if self.content == "kspace" else (*self.scan.leading_axes, *PLANE_AXES)
        )

    @property
    def values(self) -> Array:
        """The array that `axes` names."""
        return np.asarray(self.scan.kspace) if self.content == "kspace" else self.scan.image()

    @property
    def in_source_order(self) -> Array:
        return self.scan.geometry.in_source_order(self.values)
