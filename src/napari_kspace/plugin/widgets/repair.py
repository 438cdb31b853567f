"""The Repair widget."""

from collections.abc import Mapping
from typing import ClassVar

from napari.layers import Labels

from napari_kspace.methods.repair import REPAIR
from napari_kspace.physics.arrays import Array
from napari_kspace.plugin.drawing import Canvas, Role
from napari_kspace.plugin.kspace.panel import marked_samples
from napari_kspace.plugin.widgets.diagnostics import Styles
from napari_kspace.plugin.widgets.line_misfits import LinesWidget


class RepairWidget(LinesWidget):
    """Finds and repairs bad samples, or refills those of a chosen Labels layer."""

    family = REPAIR
    drawings: ClassVar[Mapping[str, Role]] = {"bad": Role("bad samples", (Labels,))}
    extra_styles: ClassVar[Styles] = {
        "removed": {},
        "replaced": {"colormap": "red", "contrast_limits": (0, 1)},
    }

    def drawn_option(self, name: str, canvas: Canvas) -> Array | None:
        layer = self._drawn[name].value
        return None if layer is None else marked_samples(canvas, layer)
