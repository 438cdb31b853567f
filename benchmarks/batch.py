"""How the time and peak memory of ``napari-kspace correct`` grow with the number of slices."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import napari_kspace as nk
from benchmarks.common import print_table

FEW, MANY = 20, 200


def write_scan(path: Path, slices: int) -> Path:
    """Write 256 x 256 slices of 8 coils that need partial Fourier and ringing removal."""
    truth = nk.phantom("abdomen", coils=8, phase=1)
    plane = nk.simulate(truth, truncation=192, partial_fourier=0.75, noise=0.02).scan.kspace
    shape = (slices, *plane.shape)
    if path.suffix == ".npy":
        np.save(path, np.broadcast_to(plane, shape))
        return path
    with h5py.File(path, "w") as file:
        file["ismrmrd_header"] = "<ismrmrdHeader/>"
        kspace = file.create_dataset("kspace", shape, plane.dtype)
        for number in range(slices):
            kspace[number] = plane.swapaxes(1, 2)
    return path


def cost(path: Path) -> tuple[float, float]:
    """Return the command's seconds and peak megabytes."""
    command = [sys.executable, "-m", "napari_kspace", "correct", path, "-o", path.parent / "out"]
    started = time.perf_counter()
    run = subprocess.Popen([*command, "--format", "nii"], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise SystemExit(f"{path.name} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def row(name: str, suffix: str) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        few, many = (cost(write_scan(Path(folder, f"{n}{suffix}"), n)) for n in (FEW, MANY))
    return [name, few[0], many[0], many[0] / few[0], few[1], many[1], many[1] / few[1]]


if __name__ == "__main__":
    titles = (
        f"{FEW} slices, s",
        f"{MANY}, s",
        "Ratio",
        f"{FEW} slices, MB",
        f"{MANY}, MB",
        "Ratio",
    )
    print_table(
        ("Input", *titles), (row(*case) for case in (("fastMRI", ".h5"), ("NumPy", ".npy")))
    )
