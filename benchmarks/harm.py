"""Whether `correct` makes any still scan worse by a step against motion or bad samples.

Usage: ``python -m benchmarks.harm [SEED [COUNT]]``
"""

import sys
from collections import Counter
from collections.abc import Iterator

import numpy as np

import napari_kspace as nk
from benchmarks.common import SCANS, nrmse, print_table, real_scans, scan_of
from napari_kspace.physics.fourier import to_image, to_kspace
from napari_kspace.pipeline.correction import correct_as_planned
from napari_kspace.pipeline.plan import Plan

TOLERATED = 1.02
_MORE_FILES = ("gre.dat", "ge_gre_rev26.7", "ge_fse_rev20.7", "bruker_flash", "agilent_sems.fid")


def real_planes() -> dict[str, np.ndarray]:
    """Return (plane, coil, phase, read) k-space by name."""
    scans = real_scans()
    if scans:
        scans |= {name: np.asarray(nk.read(SCANS / name).kspace) for name in _MORE_FILES}
        # The start of this scan's readout has real spikes, which a truth must not hold.
        scans["grid"] = scans["grid"][..., 76:180]
    return {name: kspace.reshape(-1, *kspace.shape[-3:]) for name, kspace in scans.items()}


def cases(seed: int, count: int) -> Iterator[tuple[nk.Scan, nk.Scan, dict[str, object]]]:
    """Give each still scan, its truth, and how it was made. Half are real, if those are there."""
    real = real_planes()
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        truth, made = _real(real, rng) if real and number % 2 else _phantom(rng)
        coils, lines, _ = truth.kspace.shape
        options = {
            "noise": float(np.exp(rng.uniform(np.log(0.005), np.log(0.3)))),
            "acceleration": int(rng.choice([1, 2, 3]) if coils > 3 else 1),
            "partial_fourier": float(rng.choice([1, 1, 0.75, 0.625])),
            "truncation": int(rng.choice([0, 0, 2 * int(lines * rng.uniform(0.25, 0.45))])),
            "seed": number,
        }
        yield nk.simulate(truth, **options).scan, truth, made | options


def _phantom(rng: np.random.Generator) -> tuple[nk.Scan, dict[str, object]]:
    made = {
        "name": str(rng.choice(["shepp-logan", "abdomen", "simple"])),
        "size": int(rng.integers(64, 193)),
        "coils": int(rng.choice([1, 2, 3, 4, 8, 12, 16])),
        "phase": rng.uniform(0, 2),
    }
    return nk.phantom(**made), made


def _real(
    real: dict[str, np.ndarray], rng: np.random.Generator
) -> tuple[nk.Scan, dict[str, object]]:
    """Take any plane, some of its coils, and perhaps a field of view that the object fills."""
    name = str(rng.choice(list(real)))
    kspace = rng.choice(real[name])
    kspace = kspace[rng.permutation(len(kspace))[: rng.choice([3, len(kspace), len(kspace)])]]
    if is_cropped := rng.random() < 0.25:
        margin = kspace.shape[1] // 5
        kspace = to_kspace(to_image(kspace)[:, margin:-margin])
    return scan_of(kspace), {"name": name, "coils": len(kspace), "cropped": is_cropped}


def main(seed: int = 20, count: int = 200) -> None:  # seeds 0 to 15 were used in tuning
    findings, ratios = Counter(), []
    for scan, truth, made in cases(seed, count):
        result = correct_as_planned(scan, Plan(stop_before="partial_fourier"), None, None, None)
        found = [f["artifact"] for f in result.report["findings"] if f["function"] != "sense"]
        ratio = 1.0
        if any(step["function"] != "sense" for step in result.report["steps"]):
            plain = nk.correct(scan, artifacts="acceleration").image
            ratio = nrmse(result.image, truth.image()) / nrmse(plain, truth.image())
        if found:
            print(f"Found {found}, with {ratio:.3f} times the error: {made}", flush=True)
        findings.update(found)
        ratios.append(ratio)
    print_table(("Finding in a still scan", "Count"), findings.most_common())
    changed, worse = (
        sum(map(test, ratios)) for test in (lambda r: r != 1, lambda r: r > TOLERATED)
    )
    print(f"\nOf {count} still scans, {changed} were changed and {worse} made over 2 % worse.")
    print(f"The largest ratio of errors is {max(ratios):.3f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
