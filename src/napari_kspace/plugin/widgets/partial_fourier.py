"""The Partial Fourier widget."""

import threading
from functools import partial
from typing import Any, ClassVar

from napari.components import ViewerModel

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan, magnitude, plane_mask
from napari_kspace.engine.options import declared
from napari_kspace.engine.runner import Progress
from napari_kspace.methods.partial_fourier import (
    PARTIAL_FOURIER,
    partial_fourier,
    susceptibility_weighted,
)
from napari_kspace.methods.partial_fourier.sides import find_cuts
from napari_kspace.methods.partial_fourier.susceptibility import SusceptibilityOptions
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.metrics import nrmse
from napari_kspace.plugin.drawing import Canvas
from napari_kspace.plugin.kspace.pictures import PHASE_STYLE
from napari_kspace.plugin.layers import add_layer, extra_layer
from napari_kspace.plugin.shortened import full_scan_of
from napari_kspace.plugin.sources import scan_loader
from napari_kspace.plugin.widgets.controls import Folded
from napari_kspace.plugin.widgets.diagnostics import Styles
from napari_kspace.plugin.widgets.frame import CorrectionWidget
from napari_kspace.plugin.widgets.option_form import OptionForm


class PartialFourierWidget(CorrectionWidget):
    """Fills the missing side, and makes SWI images."""

    family = PARTIAL_FOURIER
    extra_styles: ClassVar[Styles] = {
        "filled_kspace": {"colormap": "magma", "contrast_limits": (-5.0, 0.0)},
        "phase_estimate": PHASE_STYLE,
    }

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._swi_options = OptionForm(declared(SusceptibilityOptions))
        weight = self._button(
            "make_swi",
            "Make SWI",
            "Fill every slice, and darken the veins by their phase, into a new layer.",
            self._weight,
        )
        tooltip = "Make a susceptibility-weighted image from the filled scan."
        title = "Susceptibility weighting (SWI)"
        self.add_output(Folded("swi_options", title, tooltip, self._swi_options, weight))

    def on_result(self, result: Result, canvas: Canvas, plane: Shape | None) -> str:
        is_across_readout = result.source.kspace.shape[-1] == 1
        if is_across_readout or not result.report["changed"]:
            return ""
        shown = canvas.shown_plane if plane is None else plane
        own = shown if plane is None else (0,) * len(plane)
        mask = plane_mask(result.source, own)
        found = [f"Found {cut}." for cut in find_cuts(mask)] if mask.any() else []
        if found and (full := full_scan_of(canvas.source)) is not None:
            truth = magnitude(full)[shown]
            after, before = (nrmse(magnitude(s)[own], truth) for s in (result.scan, result.source))
            if after is not None:
                errors = f"{after:.2%}, and {before:.2%} with zero filling"
                found.append(f"Error on this slice: {errors}.")
        return " ".join(found)

    def _weight(self) -> None:
        canvas = self.canvas()
        load = scan_loader(canvas.source, canvas.read_first)
        method = self._methods.choice.value
        filling: dict[str, Any] = self._form.values()
        weighting: dict[str, Any] = self._swi_options.values()

        def work(progress: Progress, cancel: threading.Event) -> tuple[Scan, Array]:
            scan = partial_fourier(
                load(), method, progress=lambda done: progress(0.9 * done), cancel=cancel, **filling
            ).scan
            return scan, susceptibility_weighted(scan, cancel=cancel, **weighting)

        name = "SWI" if weighting["slices"] == 1 else f"SWI minimum of {weighting['slices']}"
        self.start_tool(work, partial(self._show_weighted, canvas, name))

    def _show_weighted(self, canvas: Canvas, name: str, made: tuple[Scan, Array]) -> str:
        canvas.check_same_size()
        source, (scan, image) = canvas.source, made
        style = {"contrast_limits": tuple(source.contrast_limits)}
        layer = add_layer(self._viewer, extra_layer(image, name, source, scan, style))
        return f"Added {layer.name}."
