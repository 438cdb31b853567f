"""The SENSE widget."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Shapes

from napari_kspace.core.provenance import Step
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.planes import scaled_plane
from napari_kspace.methods.sense import SENSE
from napari_kspace.methods.sense.calibration import (
    calibration_block,
    check_coils,
    series_calibration,
)
from napari_kspace.methods.sense.coils import outline
from napari_kspace.methods.sense.options import CoilOptions
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.coils.grids import regridded
from napari_kspace.physics.solvers import no_report
from napari_kspace.plugin.drawing import Canvas, Role
from napari_kspace.plugin.previews import Crossing, PreviewJob, preview_job
from napari_kspace.plugin.sources import scan_loader
from napari_kspace.plugin.widgets.controls import row
from napari_kspace.plugin.widgets.diagnostics import Styles
from napari_kspace.plugin.widgets.frame import CorrectionWidget

_SUPPORT = Role("coil support", (Labels, Shapes))


class SenseWidget(CorrectionWidget):
    """Unfolds accelerated scans."""

    family = SENSE
    drawings: ClassVar[Mapping[str, Role]] = {
        "support": _SUPPORT,
        "background": Role("noise box", colour="cyan"),
    }
    prominent = ("maps", "calibration")
    extra_styles: ClassVar[Styles] = {
        "g_factor": {"colormap": "inferno", "colour_bar": True},
        "maps": {"axis": "coil", "contrast_limits": (0.0, 1.0)},
    }

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        noise = self._button(
            "draw_noise_box",
            "Draw noise box",
            "Measure the coils' noise in a box that you draw outside the object.",
            self._draw_noise_box,
        )
        support = self._button(
            "edit_support",
            "Edit support",
            "Outline the slice on show in a Labels layer, which limits where the object may lie.",
            self._edit_support,
        )
        self._await_calls(support)
        self.add_tool(row(support, noise), "support")

    def on_result(self, result: Result, canvas: Canvas, plane: Shape | None) -> str:
        if not result.report["changed"]:
            return "To try an acceleration, set one in Simulate."
        means = np.ravel(np.array(result.report["metrics"].get("mean_g", []), float))
        return f"The mean g-factor is {np.nanmean(means):.2f}." if np.isfinite(means).any() else ""

    def _preview_job(self, step: Step, canvas: Canvas, at: Crossing) -> PreviewJob:
        def borrowed(scan: Scan) -> dict[str, Array | None]:
            # A preview sees one frame, which may depend on the others for its calibration.
            is_given = step.options["calibration"] is not None
            return {} if is_given else {"calibration": series_calibration(scan, no_report)}

        return preview_job(self.family, step, canvas, at, borrowed)

    def _draw_noise_box(self) -> None:
        hint = "Draw a large box outside the object. Folded copies may cross it."
        self.draw_boxes("background", hint)

    def _edit_support(self) -> None:
        canvas = self.canvas()
        index, covered = canvas.shown_plane, canvas.mask(self._drawn["support"].value)
        painted = np.array(np.broadcast_to(False if covered is None else covered, canvas.shape))
        load = scan_loader(canvas.source, canvas.read_first, index)

        def work(*_: object) -> None:
            if not painted[index].any():
                painted[index] = _outline(load())

        def finish(_: None) -> str:
            canvas.check_unchanged()
            self._drawn["support"].value = layer = canvas.labels(_SUPPORT, painted)
            canvas.start_drawing(layer, "paint")
            return "Paint so that all of the object is covered. Unpainted slices are automatic."

        self.start_tool(work, finish)


def _outline(scan: Scan) -> Array | bool:
    """Return the object in a scan of one plane."""
    check_coils(scan)
    plane = scaled_plane(scan, (0,) * len(scan.leading_axes))
    block = None if plane is None else calibration_block(plane, CoilOptions())[0]
    return block is not None and regridded(outline(block), scan.kspace.shape[-2:])
