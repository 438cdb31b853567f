"""What the benchmarks share: timing, tables, real scans and BART."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from skimage.registration import phase_cross_correlation

import napari_kspace as nk

SCANS = Path(os.environ.get("NAPARI_KSPACE_SCANS", Path(__file__).parents[2] / "shared" / "data"))
_FULLY_SAMPLED = {
    "axial head": "brain_slice.npz",
    "sagittal head": "se_t1_sag_data.mat",
    "grid": "grid_phantom.npy",
    "bottle": "bottle_clean.npy",
}


def real_scans() -> dict[str, np.ndarray]:
    """Return still, fully sampled (coil, phase, read) k-space, if its folder is there."""
    if not SCANS.is_dir():
        print("Leaving out the real scans: set NAPARI_KSPACE_SCANS to their folder.")
        return {}
    return {name: np.asarray(nk.read(SCANS / file).kspace) for name, file in _FULLY_SAMPLED.items()}


def scan_of(kspace: np.ndarray) -> nk.Scan:
    return nk.Scan.from_array(kspace, ("slice", "coil", "phase", "read")[-kspace.ndim :])


def nrmse(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def registered_nrmse(scan: nk.Scan, truth: nk.Scan) -> float:
    """Return the NRMSE after removing a shift of the whole image, which no blind method knows."""
    target = truth.image()
    shift = phase_cross_correlation(target, scan.image(), upsample_factor=20, normalization=None)[0]
    return nrmse(nk.simulate(scan, trace=np.tile(shift, (len(target), 1))).image, target)


def median_seconds(work: Callable[[], object], repeats: int = 5, warm_up: bool = True) -> float:
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def print_table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, row by row as they are computed."""
    print(f"\n| {' | '.join(titles)} |\n|{'---|' * len(titles)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float | np.floating) else cell for cell in row)
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    """Run those that the command line names, or else all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - by_name.keys():
        sys.exit(f"There is no part {unknown.pop()}. Choose from: {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        print(f"\n## {name}\n{by_name[name].__doc__ or ''}")
        by_name[name]()


def bart(command: str, *inputs: np.ndarray) -> tuple[np.ndarray, float]:
    """Run BART on (coil, [partition,] phase, read) arrays. Returns its output and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        stems = [Path(folder, str(number)) for number in range(len(inputs) + 1)]
        for stem, array in zip(stems, inputs, strict=False):
            sizes = " ".join(map(str, (*array.shape[:0:-1], 1)[:3]))
            stem.with_suffix(".hdr").write_text(f"# Dimensions\n{sizes} {len(array)}\n")
            np.ascontiguousarray(array, np.complex64).tofile(stem.with_suffix(".cfl"))
        started = time.perf_counter()
        subprocess.run(["bart", *command.split(), *stems], check=True, capture_output=True)
        seconds = time.perf_counter() - started
        grid = stems[-1].with_suffix(".hdr").read_text().split()[2 : inputs[0].ndim + 1]
        output = np.fromfile(stems[-1].with_suffix(".cfl"), np.complex64)
    return output.reshape(-1, *map(int, grid[::-1])), seconds
