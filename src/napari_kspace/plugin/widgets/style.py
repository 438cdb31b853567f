"""How our widgets look, in the colours of napari's theme."""

from typing import Any, Literal

from magicgui.widgets import Widget
from napari.utils.theme import get_theme

Tone = Literal["good", "warning", "bad", "neutral"]
Kind = Literal["main", "link", "fold", "heading", "quiet", "card", "footer", "segments", "status"]

# napari's own warning and error colours are too faint for text in one theme or the other.
_TONES: dict[str, dict[Tone, str]] = {
    "dark": {"good": "#5fd38d", "warning": "#f5b942", "bad": "#ff8a80", "neutral": "#aab1bc"},
    "light": {"good": "#11662f", "warning": "#854a00", "bad": "#b3261e", "neutral": "#55565c"},
}
_ACCENT, _ACCENT_HOVER = "#3d63dd", "#5678ea"


def style_sheet(theme_name: str) -> str:
    theme = get_theme(theme_name)
    tones = _TONES["light" if theme.type == "light" else "dark"]
    text, panel, control = (c.as_hex() for c in (theme.text, theme.foreground, theme.primary))
    chosen, quiet = theme.secondary.as_hex(), tones["neutral"]
    toned = "".join(
        f'QLabel[tone="{tone}"] {{ color: {colour}; }}'
        f'[kind="card"][tone="{tone}"] {{ border-left-color: {colour}; }}'
        for tone, colour in tones.items()
    )
    return f"""
        QPushButton {{ padding: 4px 8px; border: 1px solid transparent; border-radius: 3px; }}
        QPushButton:disabled, QComboBox:disabled {{ background: {panel}; }}
        QPushButton:checked {{ background: {chosen}; border-color: {_ACCENT_HOVER}; }}
        QPushButton[kind="main"] {{ font-weight: bold; }}
        [kind="footer"] QPushButton {{ min-height: 20px; }}
        QPushButton[kind="main"]:enabled {{ background: {_ACCENT}; color: white; }}
        QPushButton[kind="main"]:hover {{ background: {_ACCENT_HOVER}; }}
        QPushButton[kind="link"] {{ background: transparent; padding: 2px 6px; }}
        QPushButton[kind="link"]:hover {{ background: {control}; }}
        QPushButton[kind="link"][tone="neutral"] {{
            border-radius: 0px; border-bottom: 2px solid {_ACCENT_HOVER};
        }}
        QPushButton::menu-indicator {{ image: none; width: 0px; }}
        QMenu {{ border: 1px solid {control}; }}
        QMenu::item {{ padding: 4px 20px; }}
        QMenu::item:selected {{ background: {control}; }}
        QMenu::separator {{ height: 1px; background: {control}; margin: 3px 0px; }}
        QCheckBox[kind="fold"]::indicator {{
            background: transparent; width: 10px; height: 10px; padding: 4px;
            image: url("theme_{theme.id}:/right_arrow.svg");
        }}
        QCheckBox[kind="fold"]::indicator:checked {{
            image: url("theme_{theme.id}:/down_arrow.svg");
        }}
        [kind="heading"] {{ font-weight: bold; }}
        QLabel[kind="quiet"] {{ color: {quiet}; }}
        QLabel[kind="status"] {{ font-weight: bold; }}
        [kind="card"] {{ background: {panel}; border-radius: 3px; border-left: 3px solid {quiet}; }}
        [kind="card"] .QWidget {{ background: transparent; }}
        [kind="card"] QCheckBox {{ font-weight: bold; color: {text}; }}
        [kind="card"] QPushButton {{ padding: 1px 6px; }}
        [kind="footer"] {{ border-top: 1px solid {control}; }}
        [kind="segments"] {{ border: none; margin: 0px; padding: 0px; }}
        [kind="segments"] QRadioButton {{
            background: {panel}; padding: 5px 0px; border-bottom: 2px solid transparent;
        }}
        [kind="segments"] QRadioButton:hover {{ background: {control}; }}
        [kind="segments"] QRadioButton:checked:enabled {{
            background: {control}; border-bottom-color: {_ACCENT_HOVER};
        }}
        [kind="segments"] QRadioButton::indicator {{
            width: 0px; height: 0px; padding: 0px; image: none; background: transparent;
        }}
        QProgressBar::chunk {{ background: {_ACCENT}; }}
        {toned}
    """


def set_kind(control: Widget, kind: Kind) -> None:
    control.native.setProperty("kind", kind)


def set_tone(control: Widget, tone: Tone | None) -> None:
    native: Any = control.native
    if native.property("tone") != tone:
        native.setProperty("tone", tone)
        native.style().unpolish(native)  # Qt reads a style sheet's conditions only once
        native.style().polish(native)
