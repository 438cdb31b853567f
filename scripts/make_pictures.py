"""Redraws the pictures in docs/pictures from our own phantoms.

For each artifact, it prints what `diagnose` finds, and the error before and after the correction.
Usage: xvfb-run -a -s "-screen 0 1366x768x24" python scripts/make_pictures.py [ARTIFACT|viewer ...]
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import napari_kspace as nk
from napari_kspace.physics.metrics import nrmse
from napari_kspace.pipeline.findings import ARTIFACTS
from napari_kspace.plugin.widgets.docks import open_dock
from napari_kspace.simulation import faults
from napari_kspace.simulation.samples import unlike_slices

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
SIZE, NOISE = 192, 0.01


def _simulated(**options: Any) -> Callable[[nk.Scan], nk.Scan]:
    return lambda still: nk.simulate(still, noise=NOISE, **options).scan


def _fault(add: Callable[..., nk.Scan], *arguments: Any) -> Callable[[nk.Scan], nk.Scan]:
    return lambda still: add(_simulated()(still), *arguments)


def _with_brief_movement(scan: nk.Scan) -> nk.Scan:
    moved = nk.simulate(scan, trace=np.tile([6.0, 4.0, 5.0], (SIZE, 1))).scan
    return faults.with_lines_of(scan, moved, np.array([71, 84, 110, 127]))


def _with_noise_band(scan: nk.Scan) -> nk.Scan:
    return nk.simulate(scan, interference=0.5).scan


def _with_unsteady_gain(scan: nk.Scan) -> nk.Scan:
    gains = 1 + 0.3 * np.random.default_rng(0).standard_normal((SIZE, 1))
    return _with_kspace(scan, scan.kspace * gains)


def _with_kspace(scan: nk.Scan, kspace: np.ndarray) -> nk.Scan:
    return replace(scan, kspace=kspace.astype(np.complex64), phantom=None)


# For each artifact that `diagnose` names: the phantom, its coils, and what spoils it.
CASES = {
    "spikes": ("abdomen", 4, _fault(faults.with_spikes, [(80, 108), (140, 60)], 0.1)),
    "offset": ("shepp-logan", 4, _fault(faults.with_offset, 0.03)),
    "zipper": ("abdomen", 4, _fault(faults.with_zipper, 30.3, 0.04)),
    "interference": ("abdomen", 4, _fault(_with_noise_band)),
    "nyquist_ghost": ("shepp-logan", 4, _fault(faults.with_nyquist_ghost, 0.5, 0.4)),
    "shot_phase": ("shepp-logan", 8, _simulated(shots=2, shot_phase=1.0)),
    "breathing": ("abdomen", 8, _simulated(breathing=6)),
    "pulsation": ("abdomen", 8, _simulated(pulsation=4)),
    "corrupted_lines": ("shepp-logan", 8, _fault(_with_brief_movement)),
    "acceleration": ("abdomen", 8, _simulated(acceleration=3, calibration_lines=16)),
    "rigid_motion": (
        "shepp-logan",
        8,
        _simulated(motion="random", shots=8, translation=(3, 3), rotation=3, still_coils=True),
    ),
    "ghosts": ("abdomen", 1, _simulated(ghosts="radial band-reject")),
    "inconsistency": ("shepp-logan", 4, _fault(_with_unsteady_gain)),
    "partial_fourier": ("shepp-logan", 1, _simulated(partial_fourier=0.55)),
    "gradient_delays": ("shepp-logan", 4, _simulated(sampling="golden", delays=(1.5, -1))),
    "off_resonance": ("abdomen", 4, _simulated(sampling="spiral", off_resonance=2)),
    "streaks": ("shepp-logan", 8, _simulated(sampling="golden", readouts=34)),
    "truncation": ("shepp-logan", 1, _simulated(truncation=64)),
}


def draw_artifact(name: str) -> None:
    phantom, coils, spoil = CASES[name]
    still = nk.phantom(phantom, size=SIZE, coils=coils, phase=1)
    scan, truth = spoil(still), still.image()
    # The skull of the Shepp-Logan phantom is five times as bright as its brain.
    white = (0.5 if phantom == "shepp-logan" else 1.1) * np.percentile(truth, 99)
    spectrum = np.log10(np.linalg.norm(scan.kspace, axis=0) / white + 1e-3)
    panels = {"With the artifact": (scan.image(), 0, white), "Its k-space": (spectrum, -2.5, 1)}
    if ARTIFACTS[name].function:
        last, title = nk.correct(scan, artifacts=name).image, "Corrected"
    else:
        last, title = truth, "The object (no method corrects this)"
    panels[title] = last, 0, white
    found = [finding.artifact for finding in nk.diagnose(scan)]
    print(
        f"{name}: found {found}, NRMSE {nrmse(scan.image(), truth):.3f} to {nrmse(last, truth):.3f}"
    )

    _save(name, panels)


def draw_multiband() -> None:
    stack = unlike_slices()
    scan, white = nk.simulate(stack, bands=2, noise=NOISE).scan, np.percentile(stack.image(), 99)
    images = [scan.image()[0], *nk.correct(scan, artifacts="multiband").image]
    titles = "With the artifact", "The first slice", "The second slice"
    _save(
        "multiband", {t: (image, 0, 1.1 * white) for t, image in zip(titles, images, strict=True)}
    )


def draw_drift() -> None:
    still = nk.phantom(size=SIZE, coils=4, phase=1)
    ramps = np.exp(-2j * np.pi * np.outer(np.linspace(0, 1, 5), np.arange(SIZE) / SIZE))
    frames = still.kspace * ramps[:, np.newaxis, :, np.newaxis]
    scan = nk.Scan.from_array(frames, ("repetition", *still.axes))
    before, after = scan.image(), nk.correct(scan, artifacts="drift").image
    white = 0.5 * np.percentile(before, 99)
    panels = {"The last frame": (before[-1], 0, white)}
    for title, images in (("Minus the first", before), ("The same, corrected", after)):
        panels[title] = images[-1] - images[0], -white, white
    _save("drift", panels)


def _save(name: str, panels: dict[str, tuple[np.ndarray, float, float]]) -> None:
    figure = Figure((8.4, 3.15), layout="constrained", facecolor="black")
    for axes, (title, (values, low, high)) in zip(
        figure.subplots(1, 3), panels.items(), strict=True
    ):
        axes.imshow(values, "gray", vmin=low, vmax=high)
        axes.set_title(title, color="white", fontsize=10)
        axes.axis("off")
    path = FOLDER / f"{name.replace('_', '-')}.png"
    figure.savefig(path, dpi=100)
    Image.open(path).convert("L").save(path, optimize=True)


def take_screenshots() -> None:
    import napari
    from qtpy.QtWidgets import QDockWidget

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)

    def save(widget: Any, name: str) -> None:
        for _ in range(5):  # the window lays itself out over several turns of its loop
            widget.wait()
            time.sleep(0.1)
        shot = viewer.screenshot(canvas_only=False, flash=False)
        Image.fromarray(shot).convert("RGB").save(FOLDER / f"{name}.png", optimize=True)

    def corrected(sample: str) -> Any:
        viewer.layers.clear()
        viewer.open_sample("napari-kspace", sample)
        widget = open_dock(viewer, "Correct")
        widget.wait()
        widget.apply.clicked()
        widget.wait()
        widget.view.value = "wipe"
        return widget

    save(corrected("accelerated"), "correct")

    viewer.layers.clear()
    simulate = open_dock(viewer, "Simulate")
    simulate.update(phantom="abdomen", preset="Spikes")
    save(simulate, "simulate")
    simulate.preview.value = False

    kspace = open_dock(viewer, "k-space")
    kspace.method.value = "blank"
    kspace.wait()
    kspace.bad.value.brush_size = 24
    kspace.bad.value.paint((128, 128), 1)
    viewer.cursor.position = kspace.bad.value.data_to_world((100, 150))
    save(kspace, "kspace")

    viewer.layers.clear()
    viewer.open_sample("napari-kspace", "nyquist-ghost")
    inspect = open_dock(viewer, "Inspect")
    inspect.page.value = "coils"
    inspect.add_phase.clicked()
    save(inspect, "inspect")

    corrected("nyquist-ghost")
    compare = open_dock(viewer, "Compare")
    compare.wait()
    compare.place_rois.clicked()
    save(compare, "compare")

    correct = corrected("rigid-shots")
    for layer in viewer.layers[:2]:
        layer.contrast_limits = 0, 0.5 * layer.contrast_limits[1]
    for dock in viewer.window.main_menu.window().findChildren(QDockWidget):
        dock.setVisible(dock is correct.native.parent())
    viewer.window.resize(1100, 768)
    save(correct, "viewer")
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as settings:
        os.environ["NAPARI_CONFIG"] = str(Path(settings, "settings.yaml"))
        others = {"multiband": draw_multiband, "drift": draw_drift, "viewer": take_screenshots}
        for wanted in sys.argv[1:] or [*CASES, *others]:
            if wanted in others:
                others[wanted]()
            else:
                draw_artifact(wanted)
