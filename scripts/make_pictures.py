"""Redraws the pictures in docs/pictures from our own phantoms.

Usage: xvfb-run -a -s "-screen 0 1366x768x24" python scripts/make_pictures.py
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import napari_kspace as nk

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
ARTIFACTS = {
    "ringing": ("shepp-logan", 1, {"truncation": 64}, lambda scan: nk.unring(scan, "tv")),
    "ghosts": ("abdomen", 1, {"ghosts": "radial band-reject"}, nk.deghost),
    "rigid-motion": ("abdomen", 1, {"translation": (6, 4)}, nk.refocus),
    "aliasing": ("abdomen", 8, {"acceleration": 3, "calibration_lines": 20}, nk.sense),
    "partial-fourier": ("shepp-logan", 1, {"partial_fourier": 0.55}, nk.partial_fourier),
}


def draw_artifact(name: str) -> None:
    phantom, coils, options, correct = ARTIFACTS[name]
    flawed = nk.simulate(nk.phantom(phantom, coils=coils, phase=1), noise=0.003, **options)
    white = 0.5 if phantom == "shepp-logan" else flawed.source.image().max()
    spectrum = np.log10(np.linalg.norm(flawed.scan.kspace, axis=0) / white + 1e-3)
    figure = Figure((8.4, 3.05), layout="constrained", facecolor="black")
    panels = {
        "With the artifact": (flawed.image, 0, white),
        "Its k-space": (spectrum, -3, 1),
        "Corrected": (correct(flawed.scan).image, 0, white),
    }
    for axes, (title, (values, low, high)) in zip(
        figure.subplots(1, 3), panels.items(), strict=True
    ):
        axes.imshow(values, "gray", vmin=low, vmax=high)
        axes.set_title(title, color="white")
        axes.axis("off")
    figure.savefig(FOLDER / f"{name}.png", dpi=100)
    Image.open(FOLDER / f"{name}.png").convert("L").save(FOLDER / f"{name}.png", optimize=True)


def take_screenshot() -> None:
    import napari
    from qtpy.QtWidgets import QApplication, QPushButton

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-kspace", "ghosts-radial-band-reject")
    widget = viewer.window.add_plugin_dock_widget("napari-kspace", "Correct")[1]
    buttons = {button.text(): button for button in widget.findChildren(QPushButton)}

    def wait() -> None:
        earliest = time.monotonic() + 1
        while time.monotonic() < earliest or buttons["Cancel"].isEnabled():
            QApplication.processEvents()
            time.sleep(0.02)

    wait()
    buttons["Correct"].click()
    wait()
    viewer.canvas.grid.enabled = True
    viewer.reset_view()
    wait()
    shot = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(shot).convert("RGB").save(FOLDER / "viewer.png", optimize=True)
    viewer.close()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for artifact in ARTIFACTS:
        draw_artifact(artifact)
    with tempfile.TemporaryDirectory() as settings:
        os.environ["NAPARI_CONFIG"] = str(Path(settings, "settings.yaml"))
        take_screenshot()
