"""magicgui's controls, set up for a narrow dock."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    Label,
    PushButton,
    RadioButtons,
    Slider,
    Widget,
)
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QFrame,
    QRadioButton,
    QSizePolicy,
    QSlider,
    QStyle,
    QStyleOptionButton,
    QStylePainter,
    QWidget,
)

from napari_kspace.plugin.widgets.style import Kind, set_kind

AUTOMATIC = "automatic"
PENDING = "pending"
"""The name of the timers that stand for work which is still to come."""
_LABEL_WIDTH, _SPACING = 110, 4
_CAPTIONS = {
    "partial_fourier": "Partial Fourier",
    "partition_partial_fourier": "Partition partial Fourier",
    "nyquist_ghost": "N/2 ghost",
    "wrap_around": "Wrap-around",
    "dtfs": "DTFs",
}


class Group(Container[Widget]):
    """Controls with no margin around them. A dock's attributes reach through it."""

    def __init__(self, *parts: Widget, layout: str = "vertical", scrollable: bool = False) -> None:
        super().__init__(
            widgets=parts, layout=layout, scrollable=scrollable, labels=False, gui_only=True
        )
        self.margins = (0, 0, 0, 0)
        if not scrollable:
            self.native.layout().setSpacing(_SPACING)


class Field(Group):
    """A control with its label."""

    def __init__(self, control: Widget, label: str = "") -> None:
        words = _CAPTIONS.get(control.name, control.name.replace("_", " ").capitalize())
        caption = Label(value=label or words, tooltip=control.tooltip, gui_only=True)
        caption.native.setWordWrap(True)
        caption.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        caption.native.setFixedWidth(_LABEL_WIDTH)
        super().__init__(caption, control, layout="horizontal")
        self.native.layout().setStretch(1, 1)
        self.control: Any = control

    def offer(self, is_offered: bool) -> None:
        """Show it, or take it off the screen and out of ``asdict``."""
        self.visible, self.control.gui_only = is_offered, not is_offered


class Scrolled(Group):
    """Controls that scroll where the dock is too low for them."""

    def __init__(self, *parts: Widget) -> None:
        super().__init__(*parts, scrollable=True)
        self.native.setFrameShape(QFrame.Shape.NoFrame)
        layout = self.native.widget().layout()
        layout.setSpacing(_SPACING + 2)
        layout.addStretch(0)
        # Without this, controls would touch the scroll bar.
        self.native.verticalScrollBar().rangeChanged.connect(
            lambda _, hidden: layout.setContentsMargins(0, 0, _SPACING * (hidden > 0), 0)
        )

    @property
    def native(self) -> Any:
        """The scroll area. magicgui would lay out its contents, which do not scroll."""
        return self.root_native_widget


class Folded(Group):
    """Controls that stay out of sight until their heading is clicked."""

    def __init__(self, name: str, text: str, tooltip: str, *parts: Widget) -> None:
        self.switch, body = fold_switch(name, text, tooltip), Group(*parts)
        super().__init__(self.switch, body)
        body.visible = False
        self.switch.changed.connect(body.native.setVisible, max_args=1)


class Segments(RadioButtons):
    """A few exclusive choices in one row, each with its tooltip."""

    def __init__(self, name: str, tooltips: Mapping[str, str], value: str) -> None:
        entries = [(choice.capitalize(), choice) for choice in tooltips]
        super().__init__(entries, "horizontal", name=name, gui_only=True)
        self.value = value
        set_kind(self, "segments")
        self.native.layout().setContentsMargins(0, 0, 0, 0)
        self.native.layout().setSpacing(1)
        for part, tooltip in zip(
            self.native.findChildren(QRadioButton), tooltips.values(), strict=True
        ):
            part.setToolTip(tooltip)
            part.installEventFilter(_CentredText(part))

    def reset_choices(self, *_: Any) -> None:
        """Keep what was offered. napari calls this whenever its layers change."""
        if not self.choices:
            super().reset_choices()


class _CentredText(QObject):
    """A style sheet cannot centre a radio button's text."""

    def eventFilter(self, part: Any, event: QEvent | None) -> bool:  # noqa: N802
        if event is None or event.type() != QEvent.Type.Paint:
            return False
        look, painter = QStyleOptionButton(), QStylePainter(part)
        look.initFrom(part)
        look.state |= QStyle.StateFlag.State_On if part.isChecked() else QStyle.StateFlag.State_Off
        painter.drawControl(QStyle.ControlElement.CE_RadioButton, look)
        painter.drawText(part.rect(), Qt.AlignmentFlag.AlignCenter, part.text())
        return True


class Note(Label):
    """Plain text on several lines. An empty one takes no room."""

    def __init__(
        self, name: str, text: str = "", kind: Kind | None = None, *, wraps: bool = True
    ) -> None:
        super().__init__(name=name, gui_only=True)
        if kind:
            set_kind(self, kind)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        if wraps:
            self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            self.native.setWordWrap(True)
        self.value = text
        if not text:
            self.hide()

    def say(self, text: str) -> None:
        self.value = text
        # Shown before it has a parent, it would be a window of its own.
        self.visible = bool(text) and self.native.parent() is not None


class Choice(ComboBox):
    """A combo box that a long entry does not widen. `nothing` is the text of the value None."""

    def __init__(
        self, name: str, tooltip: str, entries: Iterable[tuple[str, Any]] = (), nothing: str = ""
    ) -> None:
        self.null_string = nothing
        super().__init__(name=name, tooltip=tooltip, nullable=bool(nothing))
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.native.setMinimumContentsLength(4)
        ignore_wheel(self)
        self.offer(entries)

    def offer(self, entries: Iterable[tuple[str, Any]], wanted: object = None) -> None:
        """Replace the (text, value) entries, and choose `wanted` if it is there, with no signal."""
        with self.changed.blocked():
            self.native.clear()
            self.choices = list(entries)
            if wanted in self.choices:
                self.value = wanted

    def reset_choices(self, *_: Any) -> None:
        """Keep what was offered. napari calls this whenever its layers change."""


def named(texts: Iterable[str]) -> list[tuple[str, str]]:
    """Return entries for a `Choice` whose values are its texts."""
    return [(text, text) for text in texts]


def row(*parts: Widget) -> Group:
    return Group(*parts, layout="horizontal")


def button(name: str, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    made = PushButton(name=name, text=text, tooltip=tooltip, gui_only=True)
    made.changed.connect(action, max_args=0)
    return made


def toggle(name: str, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    """Return a button that stays down. Setting its value presses it."""
    made = PushButton(name=name, text=text, tooltip=tooltip, gui_only=True)
    made.native.setCheckable(True)
    made.native.toggled.connect(lambda _: action())
    return made


def set_quietly(switch: PushButton, is_pressed: bool) -> None:
    """Set a `toggle` without running its action."""
    switch.native.blockSignals(True)
    switch.value = is_pressed
    switch.native.blockSignals(False)


def check_box(name: str, text: str, tooltip: str, value: bool = False) -> CheckBox:
    return CheckBox(name=name, text=text, tooltip=tooltip, value=value)


def slider(name: str, tooltip: str, steps: int = 1) -> Slider:
    made = Slider(name=name, max=steps, readout=False, tooltip=tooltip, gui_only=True)
    for part in made.native.findChildren(QWidget):
        part.setToolTip(tooltip)
    ignore_wheel(made)
    return made


def fold_switch(name: str, text: str, tooltip: str) -> CheckBox:
    """Return a check box that looks like the arrow of a folded group."""
    made = CheckBox(name=name, tooltip=tooltip, gui_only=True)
    made.text = text
    set_kind(made, "fold")
    return made


def timer(owner: Widget, action: Callable[[], object], *, repeats: bool = False) -> QTimer:
    """Return a timer that dies with its owner, and that a dock's ``wait`` waits for."""
    made = QTimer(owner.native)
    made.setObjectName(PENDING)
    made.setSingleShot(not repeats)
    made.timeout.connect(action)
    return made


def ignore_wheel(control: Widget) -> None:
    """Let the wheel scroll the dock, and not change each value that passes under the pointer."""
    for part in (control.native, *control.native.findChildren(QSlider)):
        part.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        part.installEventFilter(_WheelFilter(part))


class _WheelFilter(QObject):
    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:  # noqa: N802
        if event is None or event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True
