"""Radial scans beside BART, on its analytic phantom.

Usage: python -m benchmarks.spokes [PART ...]
"""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import napari_kspace as nk
from benchmarks.common import median_seconds, nrmse, print_table, run_parts
from napari_kspace.physics.fourier import frequencies, root_sum_of_squares, to_image

SIZE, SPOKES, NOISE = 256, 96, 0.01


def _bart(folder: Path, *commands: str) -> str:
    for words in commands:
        done = subprocess.run(["bart", *words.split()], cwd=folder, check=True, capture_output=True)
    return done.stdout.decode()


def _acquire(folder: Path, spokes: int = SPOKES, delays: str = "0:0:0") -> nk.Scan:
    """Write the samples y, their trajectory t and the Cartesian truth c.

    BART's phantom has 8 coils. Another 8 see it under a ramp of phase, which is a shift in k-space.
    """
    shift = np.array([0.6, 0.4, 0], np.complex64)
    (folder / "shift.hdr").write_text("# Dimensions\n3 1\n")
    shift.tofile(folder / "shift.cfl")
    stated = f"traj -r -G -x {2 * SIZE} -y {spokes}"
    _bart(folder, f"{stated} u", "scale 0.5 u t", f"{stated} -O -q {delays} u", "scale 0.5 u true")
    _bart(folder, f"traj -x {SIZE} -y {SIZE} grid")
    for path, name in (("true", "clean"), ("grid", "flat")):
        sizes = _sizes(folder / path)[1:3]
        _bart(folder, f"repmat 1 {sizes[0]} shift a", f"repmat 2 {sizes[1]} a b")
        _bart(folder, f"saxpy 1 b {path} moved", f"phantom -k -s 8 -t {path} a")
        _bart(folder, "phantom -k -s 8 -t moved b", f"join 3 a b {name}")
    _bart(folder, f"reshape 7 {SIZE} {SIZE} 1 flat c")
    level = NOISE * np.percentile(nk.read(folder / "c.cfl").image(), 99) / 4
    _bart(folder, f"noise -s 1 -n {level**2} clean y")
    return nk.read(folder / "y.cfl", trajectory="t")


def _sizes(stem: Path) -> list[int]:
    return [int(word) for word in stem.with_suffix(".hdr").read_text().splitlines()[1].split()]


def _error(image: np.ndarray, folder: Path) -> float:
    """Compare with the disc of k-space, within the object and at the best scale."""
    disc = np.hypot.outer(frequencies(SIZE), frequencies(SIZE)) <= SIZE / 2
    truth = root_sum_of_squares(to_image(nk.read(folder / "c.cfl").kspace * disc))
    inside = truth > 0.05 * np.percentile(truth, 99)
    own, truth = image[inside].astype(float), truth[inside]
    return nrmse(own * (own @ truth) / (own @ own), truth)


def speed() -> None:
    """256 x 256, 16 coils and 96 spokes. Our gridding reads the files and finds the density too."""
    with tempfile.TemporaryDirectory() as name:
        scan = _acquire(folder := Path(name))
        ours = median_seconds(lambda: nk.read(folder / "y.cfl", trajectory="t"))
        theirs = median_seconds(partial(_bart, folder, f"nufft -a -d {SIZE}:{SIZE}:1 t y g"))
        rows: list[tuple[object, ...]] = [("Gridding", ours, theirs, theirs / ours, "", "")]
        started = time.perf_counter()
        _bart(folder, "nufft -i -t -d 24:24:1 t y low", "fft -u 3 low centre")
        _bart(folder, f"resize -c 0 {SIZE} 1 {SIZE} centre padded", "ecalib -m1 padded maps")
        _bart(folder, "pics -S -e -l1 -r0.001 -i100 -t t y maps x")
        theirs = time.perf_counter() - started
        error = _error(np.abs(np.fromfile(folder / "x.cfl", "c8").reshape(SIZE, SIZE)), folder)
        for title, artifacts in (("Streaks alone", "streaks"), ("`correct`", None)):
            work = partial(nk.correct, scan, artifacts=artifacts)
            own, ours = _error(work().image, folder), median_seconds(work, 3, warm_up=False)
            rows.append((title, ours, theirs, theirs / ours, own, error))
    print_table(("", "Ours, s", "BART, s", "Times faster", "Our error", "BART's"), rows)


def delays() -> None:
    """In samples, and in the order of BART: along the rows, the columns, and between them."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for true in ("0.3:-0.2:0.1", "1.4:0.9:-0.3"):
            scan = _acquire(folder := Path(name), delays=true)
            ours = nk.reconstruct(scan, rigid_motion=False, corrupted_lines=False).extras["delays"]
            theirs = [_bart(folder, f"estdelay {flag} t y") for flag in ("", "-R")]
            found = [ours[[1, 0, 2]], *(np.array(text.split(":"), float) for text in theirs)]
            rows.append((true, *(":".join(f"{n:.3f}" for n in own) for own in found)))
    print_table(("True", "Ours", "`estdelay`", "`estdelay -R`"), rows)


if __name__ == "__main__":
    run_parts(speed, delays)
