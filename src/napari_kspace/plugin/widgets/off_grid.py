"""The widget for radial, spiral and PROPELLER scans."""

from dataclasses import replace
from typing import ClassVar

from napari_kspace.methods.off_grid import OFF_GRID
from napari_kspace.plugin.widgets.diagnostics import Styles
from napari_kspace.plugin.widgets.frame import CorrectionWidget


class OffGridWidget(CorrectionWidget):
    """Fits the readouts where they lie. The k-space widget treats marked ones."""

    family = replace(OFF_GRID, methods=OFF_GRID.methods[:1])
    extra_styles: ClassVar[Styles] = {"field": {"colormap": "twilight", "colour_bar": True}}
