import numpy as np
import pytest
from qtpy.QtCore import Qt

import napari_kspace as nk
from tests.support import gui
from tests.support.truth import fft, scan_of


def test_the_canvas_shows_each_side_of_the_switch_however_the_view_is_turned(viewer, qtbot):
    """A checkerboard is the highest frequency, so a window filter turns it into an even grey."""
    board = 0.5 + 0.5 * (-1.0) ** np.indices((16, 16)).sum(axis=0)
    scan = scan_of(fft(board[None]))
    source = gui.add_scan(viewer, nk.Scan.from_array(scan.kspace, "coil,phase,read", mask=True))
    widget = gui.dock(viewer, "Ringing")
    widget.method.value = "window"
    gui.run(widget)
    result = viewer.layers[-1]

    def chequered_quarters():
        widget.wait()
        picture = viewer.screenshot(flash=False)[..., 0]
        rows, columns = picture.shape
        band = picture[rows // 2 - 60 : rows // 2 + 60]
        return [band[:, round(at * columns)].std() > 30 for at in (0.15, 0.4, 0.6, 0.85)]

    assert chequered_quarters() == [False] * 4
    qtbot.keyClick(gui.gl_canvas(viewer), Qt.Key.Key_B)
    assert (widget.view.value, chequered_quarters()) == ("before", [True] * 4)
    widget.view.value = "wipe"
    assert chequered_quarters() == [True, True, False, False]
    viewer.dims.order, viewer.scene.camera.orientation2d = (1, 0), ("up", "left")
    widget.wipe.value = 50
    assert chequered_quarters() == [True, False, False, False]
    widget.view.value = "difference"
    widget.wait()
    assert viewer.layers[-1].data == pytest.approx(result.data - source.data, abs=1e-6)
    assert viewer.layers[-1].colorbar.visible

    gui.follow(widget, "Outline")
    widget.wait()
    assert [(layer, layer.visible) for layer in viewer.layers] == [(source, True), (result, True)]
    assert not viewer.keymap
