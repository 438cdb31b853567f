"""The switch between a source and its result, with its key and the slider of the wipe."""

import inspect
from collections.abc import Callable
from functools import partial

from napari.components import ViewerModel
from napari.layers import Image
from psygnal import Signal

from napari_kspace.core.errors import KspaceError
from napari_kspace.plugin.before_after import BeforeAfter
from napari_kspace.plugin.widgets.controls import Group, Segments, slider, timer
from napari_kspace.plugin.widgets.visibility import on_shown_or_hidden

_KEY = "B"
_VIEWS = {
    "before": f"Show the source. The key {_KEY} switches between before and after.",
    "after": f"Show the result. The key {_KEY} switches between before and after.",
    "wipe": "Show the source on the left and the result on the right, with a slider between them.",
    "difference": "Show the result minus the source.",
}
_WIPE_STEPS = 200
_DELAY_MS = 10
"""Lets the events of one change share a redraw, after napari has finished with its layers."""


class BeforeAfterSwitch(Group):
    """Hidden until there is a result. The viewer is put back when that, or the dock, goes."""

    lost = Signal()
    """The source or the result was deleted."""
    refused = Signal(str)

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._pair: BeforeAfter | None = None
        self._view = Segments("view", _VIEWS, "after")
        self._wipe = slider("wipe", "Where the source ends and the result begins.", _WIPE_STEPS)
        self._wipe.value = _WIPE_STEPS // 2
        super().__init__(self._wipe, self._view)
        self.visible = self._wipe.visible = False
        self._soon = timer(self, self._follow)
        self._view.changed.connect(self._show)
        self._wipe.changed.connect(self._schedule)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        views = (camera.center, camera.zoom, camera.orientation, dims.order, dims.ndisplay)
        for event in (*views, dims.point, viewer.layers.events.removed):
            event.connect(self._schedule)
        on_shown_or_hidden(self, self._take_key, self._on_hidden)

    def offer(self, source: Image, result: Image) -> None:
        """Take a result, or follow the new pixels of the present one."""
        if self._pair is None or (self._pair.source, self._pair.result) != (source, result):
            self.withdraw()
            self._pair, self.visible = BeforeAfter(self._viewer, source, result), True
            source.events.contrast_limits.connect(self._schedule)
        elif self._view.value == "before":
            self.rest()
        elif self._view.value == "difference":
            self._show()

    def withdraw(self) -> None:
        self.rest()
        self._pair, self.visible = None, False

    def rest(self) -> None:
        """Put the viewer back as it was."""
        with self._view.changed.blocked():
            self._view.value = "after"
        self._wipe.visible = False
        if self._pair is not None:
            self._pair.end()

    def _bound_action(self) -> object:
        keymap = inspect.unwrap(self._viewer).keymap
        return next((action for key, action in keymap.items() if str(key) == _KEY), None)

    def _take_key(self) -> None:
        if self._bound_action() is None:  # A key that the user has bound stays theirs.
            inspect.unwrap(self._viewer).bind_key(_KEY, self._flip)

    def _on_hidden(self) -> None:
        self.rest()
        if self._bound_action() == self._flip:
            inspect.unwrap(self._viewer).bind_key(_KEY, None, overwrite=True)

    def _flip(self, _: object = None) -> None:
        self._view.value = "after" if self._view.value == "before" else "before"

    def _schedule(self) -> None:
        if self._pair is not None and not self._soon.isActive():
            self._soon.start(_DELAY_MS)

    def _follow(self) -> None:
        if self._pair is not None and not self._pair.is_whole:
            self.withdraw()
            self.lost.emit()
        elif self._view.value == "wipe":
            self._show()

    def _show(self) -> None:
        if (pair := self._pair) is None or not pair.is_whole:
            return
        self._wipe.visible = self._view.value == "wipe"
        shows: dict[str, Callable[[], None]] = {
            "before": pair.show_before,
            "after": pair.show_after,
            "wipe": partial(pair.show_wipe, self._wipe.value / _WIPE_STEPS),
            "difference": pair.show_difference,
        }
        try:
            shows[self._view.value]()
        except KspaceError as error:
            self.rest()
            self.refused.emit(str(error))
