"""Controls made from declared options."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit, Widget
from magicgui.widgets.bases import ValuedContainerWidget
from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.provenance import OptionValue
from napari_kspace.engine.options import Option
from napari_kspace.physics.arrays import Array
from napari_kspace.plugin.widgets.controls import (
    AUTOMATIC,
    Choice,
    Field,
    Folded,
    Group,
    button,
    check_box,
    named,
)
from napari_kspace.plugin.widgets.number_slider import NumberSlider, align_boxes
from napari_kspace.plugin.widgets.units import put_unit_in


class OptionForm(Group):
    """A field for each option, named as in the API. The advanced ones are folded away.

    `given` holds the controls of the options that come from layers. They are never folded, nor are
    those named in `prominent`. `groups` names options to fold under headings of their own.
    """

    edited = Signal()

    def __init__(
        self,
        options: Iterable[Option],
        given: Mapping[str, Field] | None = None,
        prominent: Collection[str] = (),
        *,
        slides: bool = True,
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._given = given = given or {}
        self.fields = {
            option: given[option.name] if option.name in given else Field(_control(option, slides))
            for option in dict.fromkeys(options)
        }
        by_name = {option.name: field for option, field in self.fields.items()}
        self.groups = {
            title: Folded("", title, "Show these options.", *(by_name[name] for name in names))
            for title, names in (groups or {}).items()
        }
        rest = [o for o in self.fields if all(o.name not in x for x in (groups or {}).values())]
        self._folded = [o for o in rest if o.advanced and o.name not in {*given, *prominent}]
        main = dict.fromkeys(self.fields[option] for option in rest if option not in self._folded)
        self.tools = Group()
        """Room for buttons, under the options that they serve."""
        self._more = Folded(
            "more_options",
            "More options",
            "Show the options that seldom need changing.",
            *(self.fields[option] for option in self._folded),
        )
        super().__init__(*main, *self.groups.values(), self.tools, self._more)
        grouped = ([by_name[name] for name in names] for names in (groups or {}).values())
        self._neighbours = [list(main), [self.fields[o] for o in self._folded], *grouped]
        for field in dict.fromkeys(self.fields.values()):
            field.control.changed.connect(self.edited, max_args=0)
        self.offer_only(self.fields)

    def offer_only(self, options: Collection[Option]) -> None:
        """Hide the other options."""
        self._offered = [option for option in self.fields if option in options]
        shown = {self.fields[option] for option in self._offered}
        for field in self.fields.values():
            field.offer(field in shown)
        for fields in self._neighbours:
            align_boxes(field.control for field in fields if field in shown)
        self._more.visible = any(option in self._folded for option in self._offered)

    def values(self) -> dict[str, OptionValue]:
        """Return the checked values on offer. Raises KspaceError for one that is not allowed."""
        own = (option for option in self._offered if option.name not in self._given)
        return {option.name: option.checked(self.fields[option].control.value) for option in own}

    def controls(self, name: str) -> list[Any]:
        """Return the controls of this name. Methods that declare it differently have one each."""
        return [field.control for option, field in self.fields.items() if option.name == name]

    def reset(self, values: Mapping[str, OptionValue]) -> None:
        """Show these values, and the defaults of the other options on offer."""
        for option in self._offered:
            if option.name not in self._given:
                self.fields[option].control.value = values.get(option.name, option.default)


class NumbersEdit(LineEdit):
    """Numbers separated by commas. Other text is its value as typed, for the option to refuse."""

    def __init__(self, option: Option, tooltip: str) -> None:
        self._option = option
        super().__init__(name=option.name, tooltip=tooltip, nullable=True)
        self.native.setPlaceholderText(AUTOMATIC * option.automatic)
        put_unit_in(self, option)
        self.set_value(option.default)

    def get_value(self) -> Any:
        text = self.native.text().strip() or None
        with suppress(KspaceError):
            return self._option.checked(text)
        return text

    def set_value(self, value: Any) -> None:
        numbers: Any = self._option.checked(value) or ()
        self.native.setText(", ".join(f"{number:.10g}" for number in numbers))


class TextChoice(Choice):
    """Free text, with suggestions. Empty is None."""

    def __init__(self, name: str, tooltip: str) -> None:
        super().__init__(name, tooltip)
        self.native.setEditable(True)
        self.native.lineEdit().setPlaceholderText(AUTOMATIC)
        self.native.editTextChanged.connect(self.changed.emit)

    @property
    def value(self) -> str | None:
        return self.native.currentText().strip() or None

    @value.setter
    def value(self, text: str | None) -> None:
        self.native.setEditText(text or "")


class ArrayFile(ValuedContainerWidget[Array | None]):
    """An array option. Its button loads a file, and its value takes a path or an array."""

    refused = Signal(str)

    def __init__(self, option: Option, tooltip: str) -> None:
        self._option = option
        self._array: Array | None = None
        self.button = button("load", "", tooltip, self._load_or_drop)
        super().__init__(
            widgets=[self.button], labels=False, name=option.name, tooltip=tooltip, nullable=True
        )
        self.margins = (0, 0, 0, 0)
        self.set_value(None)

    def get_value(self) -> Array | None:
        return self._array

    def set_value(self, value: object) -> None:
        before = self._array
        self._array = None if value is None else np.asarray(self._option.checked(value))
        name = Path(value).name[-20:] if isinstance(value, str | Path) else self.name
        text = f"Load {self.name}…" if value is None else f"Drop {name}"
        self.button.text = text.replace("&", "&&")
        if before is not None or value is not None:
            self.changed.emit(self._array)

    def _load_or_drop(self) -> None:
        if self._array is not None:
            self.set_value(None)
        elif path := QFileDialog.getOpenFileName(self.native, f"Load {self.name}")[0]:
            try:
                self.set_value(path)
            except KspaceError as error:
                self.refused.emit(str(error))


def tooltip_of(option: Option) -> str:
    return f"<p>{option.description}</p>"  # Qt wraps only rich text


def _control(option: Option, slides: bool) -> Widget:
    name, tooltip = option.name, tooltip_of(option)
    if option.array:
        return ArrayFile(option, tooltip)
    if option.kind in (int, float):
        return NumberSlider(option, tooltip, slides=slides)
    if option.kind is tuple:
        return NumbersEdit(option, tooltip)
    if option.kind is bool and not option.automatic:
        box = check_box(name, "", tooltip, bool(option.default))
        box.text = ""
        return box
    entries = [("yes", True), ("no", False)] if option.kind is bool else named(option.choices)
    if not entries:
        return TextChoice(name, tooltip)
    choice = Choice(name, tooltip, entries, AUTOMATIC * option.automatic)
    choice.value = option.default
    return choice
