"""An option's unit, inside the field that holds its number."""

from magicgui.widgets import LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel

from napari_kspace.engine.options import Option

_TIMES = "\N{MULTIPLICATION SIGN}"
_SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
_SYMBOLS = {
    "pixels": "px",
    "acquired pixels": "px",
    "degrees": "°",
    "radians": "rad",
    "times the signal": f"{_TIMES} signal",
    "times the size": f"{_TIMES} size",
    "times the noise": f"{_TIMES} noise",
    "times the estimated noise": f"{_TIMES} noise",
    "the image's 99th percentile": f"{_TIMES} signal",
    "the image's intensity": "a.u.",
    "the profile's peak": f"{_TIMES} peak",
    "the calibration's mean energy": f"{_TIMES} energy",
    "multiples of the lines past the centre": "times",
    "sigma squared": f"{_SIGMA}²",
    "1 / sigma squared": f"/ {_SIGMA}²",
}
_MARGIN = 5


def put_unit_in(box: LineEdit, option: Option) -> int:
    """Return the width that it takes. A share needs no symbol, and the tooltip has it in full."""
    symbol = _SYMBOLS.get(option.unit, "" if " " in option.unit else option.unit)
    if not symbol:
        return 0
    label = QLabel(symbol)
    label.setProperty("kind", "quiet")
    label.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
    layout = QHBoxLayout(box.native)
    layout.setContentsMargins(0, 0, _MARGIN - 2, 0)
    layout.addWidget(label, alignment=Qt.AlignmentFlag.AlignRight)
    width = label.fontMetrics().horizontalAdvance(symbol) + _MARGIN
    box.native.setTextMargins(0, 0, width, 0)
    return width
