"""How soon the widgets answer, in a real viewer.

Usage: ``python -m benchmarks.viewer [brush] [findings]``. With no display, put
``xvfb-run -a -s "-screen 0 1366x768x24"`` in front.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

import napari_kspace as nk
from benchmarks.common import print_table, run_parts, scan_of
from napari_kspace.physics.fourier import resize_centred, to_image, to_kspace
from napari_kspace.pipeline.findings import ARTIFACTS
from napari_kspace.plugin.layers import add_layer
from napari_kspace.plugin.viewer_setup import opened
from tests.support import gui

STROKES = 21


def brush() -> None:
    """Time a dab of the brush on k-space, with *Blank the marks*. The target is 100 ms."""
    titles = ("Scan", "To the layer, ms", "Slowest, ms", "To the screen, ms")
    scans = {
        "256 x 256, 8 coils": lambda: nk.phantom(size=256, coils=8, noise=0.01),
        "16 slices of 320 x 640, 16 coils": lambda: exam(acceleration=1),
    }
    print_table(titles, ((name, *_time_strokes(make())) for name, make in scans.items()))


def findings() -> None:
    """Time *Correct* on 16 slices of 320 x 640, 16 coils, R = 4. The first is due within 1 s."""
    scan = exam(acceleration=4)
    with _viewer() as viewer:
        widget = gui.dock(viewer, "Correct")
        layer = opened(scan, viewer=viewer)
        gui.draw_frame(viewer)
        shown: dict[str, float] = {}

        def is_done() -> bool:
            for name in ARTIFACTS:
                if getattr(widget, name).value:
                    shown.setdefault(ARTIFACTS[name].title, time.perf_counter() - started)
            return widget.outcome.value.startswith("Found")

        started = time.perf_counter()
        add_layer(viewer, layer)
        _run_until(is_done, every_ms=20)
        shown["(the end of the search)"] = time.perf_counter() - started
    print_table(("Finding", "Seconds since the layer was added"), shown.items())


def exam(acceleration: int) -> nk.Scan:
    """Return 16 slices of 320 x 640 with 16 coils. The readout is oversampled twice."""
    coils = to_image(nk.phantom("abdomen", size=320, coils=16, phase=1).kspace)
    plane = to_kspace(resize_centred(coils, (320, 640)))
    offsets = np.arange(320) - 160
    is_measured = (offsets % acceleration == 0) | (np.abs(offsets + 0.5) < 12)
    noise = np.random.default_rng(0).standard_normal((16, *plane.shape, 2), np.float32)
    return scan_of((plane + 0.005 * noise.view(np.complex64)[..., 0]) * is_measured[:, np.newaxis])


def _time_strokes(scan: nk.Scan) -> tuple[int, int, int]:
    with _viewer() as viewer:
        gui.add_scan(viewer, scan)
        widget = gui.dock(viewer, "k-space")
        widget.method.value = "blank"
        widget.wait()
        marks, image = widget.bad.value, viewer.layers["scan · blank preview"]
        updates: list[float] = []
        frames: list[float] = []
        image.events.data.connect(lambda: updates.append(time.perf_counter()))
        gui.gl_canvas(viewer).frameSwapped.connect(lambda: frames.append(time.perf_counter()))
        send, times = gui.mouse(viewer), []
        lines, columns = marks.data.shape[-2:]
        for column in np.linspace(0.1, 0.9, STROKES) * columns:
            point = marks.data_to_world((*(0,) * (marks.ndim - 2), 0.45 * lines, column))
            send("hover", point)
            gui.draw_frame(viewer)
            before, started = image.data, time.perf_counter()
            updates.clear()
            send("press", point)
            send("release", point)
            _run_until(lambda: bool(updates and frames) and frames[-1] > updates[0])
            times.append((updates[0] - started, frames[-1] - started))
            assert not np.array_equal(image.data, before)
            widget.wait()
    to_layer, to_screen = zip(*times, strict=True)
    figures = statistics.median(to_layer), max(to_layer), statistics.median(to_screen)
    return tuple(round(1000 * seconds) for seconds in figures)


def _run_until(is_done: Callable[[], bool], every_ms: int = 5) -> None:
    loop, clock = QEventLoop(), QTimer()
    clock.timeout.connect(lambda: is_done() and loop.quit())
    clock.start(every_ms)
    loop.exec()


@contextmanager
def _viewer() -> Iterator[Any]:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    try:
        yield viewer
    finally:
        viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as settings:
        os.environ["NAPARI_CONFIG"] = str(Path(settings, "settings.yaml"))
        run_parts(brush, findings)
