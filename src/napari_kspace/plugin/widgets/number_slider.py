"""The control of a number: a slider, a box for an exact value with its unit, and "auto"."""

import math
from collections.abc import Iterable

import numpy as np
from magicgui.widgets import LineEdit, Widget
from magicgui.widgets.bases import ValuedContainerWidget
from qtpy.QtCore import QLocale

from napari_kspace.core.provenance import OptionValue
from napari_kspace.engine.options import Option
from napari_kspace.plugin.widgets.controls import check_box, row, slider
from napari_kspace.plugin.widgets.units import put_unit_in

_DECADE = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_LINEAR_STEPS = 100
"""About as many stops as a slider in a dock has pixels."""
_WIDEST_LINEAR = 128
"""A wider range of whole numbers gets logarithmic stops."""
_UNBOUNDED = 2e9
"""A limit beyond this only keeps the number finite, and is no end for a slider."""
_BOX_WIDTH, _NUMBER_WIDTH = 72, 56


def align_boxes(controls: Iterable[Widget]) -> None:
    """Give the boxes of neighbouring sliders one width. One beside "auto" has no room to grow."""
    sliders = [c for c in controls if isinstance(c, NumberSlider) and c.is_plain_slider]
    for number in sliders:
        number.box.native.setFixedWidth(max(other.box_width for other in sliders))


def slider_stops(option: Option, limits: tuple[float, float]) -> list[float]:
    """Return the round values that a slider stops at: logarithmic if they span decades."""
    low, high = limits
    default = [option.default] if isinstance(option.default, int | float) else []
    if option.kind is int:
        is_wide, least = high - low > _WIDEST_LINEAR, max(low, 1)
    else:
        # A range from zero has no decades of its own, so they are counted from its default.
        is_wide = high >= 100 * low if low else high >= 10 or 0 < sum(default) <= high / 100
        least = low or min([high / 1e4, *(value / 10 for value in default if value)])
    if is_wide and low >= 0:
        decades = range(math.floor(math.log10(least)), math.ceil(math.log10(high)))
        values = [float(f"{step}e{power}") for power in decades for step in _DECADE]
        values = [value for value in values if value >= least]
    else:
        step = 10.0 ** math.floor(math.log10((high - low) / _LINEAR_STEPS * 3))
        step = max(step, 1) if option.kind is int else step
        values = (np.arange(low // step, high // step + 1) * step).round(10).tolist()
    kept = {value for value in (*values, low, high, *default) if low <= value <= high}
    return sorted({option.kind(value) for value in kept})


class NumberSlider(ValuedContainerWidget[OptionValue]):
    """Its value is exact, wherever the slider stops, and None is automatic.

    Typed text that is no number is its value too, for the option to refuse when it is used.
    """

    def __init__(self, option: Option, tooltip: str, *, slides: bool = True) -> None:
        self._option, self._value = option, option.default
        self._stops: list[float] = []
        self.slider = slider("", tooltip)
        self.box = LineEdit(tooltip=tooltip)
        self.automatic = check_box("automatic", "auto", "Leave this value to the program.")
        parts: list[Widget] = [self.slider, self.box, *[self.automatic] * option.automatic]
        super().__init__(
            widgets=[row(*parts)], labels=False, name=option.name, tooltip=tooltip, nullable=True
        )
        self.margins = (0, 0, 0, 0)
        self.box_width = max(_BOX_WIDTH, _NUMBER_WIDTH + put_unit_in(self.box, option))
        self.slider.visible = False
        if slides and option.limits and option.limits[1] < _UNBOUNDED:
            self.span(*option.limits)
        self._show()
        self.slider.changed.connect(self._on_slid)
        self.box.changed.connect(self._on_typed)
        self.automatic.changed.connect(self._on_ticked)

    @property
    def is_plain_slider(self) -> bool:
        return bool(self._stops) and not self._option.automatic

    def get_value(self) -> OptionValue:
        return self._value

    def set_value(self, value: object) -> None:
        self._take(self._option.checked(value))

    def span(self, low: float, high: float) -> None:
        """Let the slider run between these values."""
        self._stops = slider_stops(self._option, (low, high))
        with self.slider.changed.blocked():
            self.slider.max = len(self._stops) - 1
        self.slider.visible = True
        self.box.native.setFixedWidth(self.box_width)
        self._move_slider(self._value)

    def show_chosen(self, value: float | None) -> None:
        """Show what the program chose, so that tuning starts from there."""
        self.box.native.setPlaceholderText("" if value is None else f"{value:.3g}")
        if self._value is None:
            self._move_slider(value)

    def _on_slid(self) -> None:
        self._take(self._stops[int(self.slider.value)])

    def _on_typed(self) -> None:
        text, value = self.box.value.strip(), None
        try:
            number = float(text.replace(QLocale().decimalPoint(), "."))
            value = int(number) if self._option.kind is int and number.is_integer() else number
        except ValueError:
            self._take(text or None, typed=True)
        else:
            self._take(value, typed=True)

    def _on_ticked(self) -> None:
        stop = self._stops[int(self.slider.value)] if self._stops else self._option.kind(0)
        self._take(None if self.automatic.value else stop)

    def _take(self, value: OptionValue, typed: bool = False) -> None:
        before, self._value = self._value, value
        self._show(typed)
        if value != before:
            self.changed.emit(value)

    def _show(self, typed: bool = False) -> None:
        with self.box.changed.blocked(), self.automatic.changed.blocked():
            self.automatic.value = self._value is None
            if not typed:
                self.box.value = "" if self._value is None else f"{self._value:.10g}"
        self._move_slider(self._value)

    def _move_slider(self, value: OptionValue) -> None:
        if self._stops and isinstance(value, int | float):
            with self.slider.changed.blocked():
                self.slider.value = int(np.abs(np.subtract(self._stops, value)).argmin())
