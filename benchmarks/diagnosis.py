"""How often `diagnose` is right: on real anatomy and on phantoms, with simulated artifacts.

Every finding counts. Usage: ``python -m benchmarks.diagnosis [PART ...]``.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

import napari_kspace as nk
from benchmarks.common import SCANS, nrmse, print_table, registered_nrmse, run_parts, scan_of
from napari_kspace.physics.coils.ratio import taper
from napari_kspace.physics.fourier import frequencies, to_image, to_kspace
from napari_kspace.pipeline.findings import ARTIFACTS
from napari_kspace.simulation.ghosts import DTF_NAMES
from napari_kspace.simulation.scanner import complex_noise

SEED = int(os.environ.get("SEED", 20))  # 0 to 15 were used in tuning
# None has no artifact but those of its sampling. The last three need several coils.
FAULTS = (
    *(None, None, "spikes", "offset", "zipper", "interference", "nyquist_ghost"),
    *("rigid_motion", "rigid_motion", "ghosts", "breathing", "pulsation", "corrupted_lines"),
)
_BETWEEN_LINES = tuple(dict.fromkeys(FAULTS[FAULTS.index("nyquist_ghost") :]))
_SAMPLING = {"acceleration", "partial_fourier", "truncation"}
_ROUNDS = int(os.environ.get("ROUNDS", 5))
_ANATOMY = ("brain_slice.npz", "se_t1_sag_data.mat", "knee.mat")

Random = np.random.Generator
Subject = Callable[[Random, bool], tuple[nk.Scan, set[str]]]
"""Gives a still scan, with several coils if they are needed, and the artifacts that it has."""


def _real_subject(rng: Random, needs_coils: bool) -> tuple[nk.Scan, set[str]]:
    name = _ANATOMY[0] if needs_coils else rng.choice(_ANATOMY, p=(0.5, 0.25, 0.25))
    return scan_of(np.asarray(nk.read(SCANS / name).kspace)), set()


def _phantom_subject(rng: Random, needs_coils: bool) -> tuple[nk.Scan, set[str]]:
    """Sharp edges ring at any size, so half of the phantoms are filtered as a scanner would."""
    sharp = nk.phantom(
        str(rng.choice(["shepp-logan", "abdomen"])),
        size=int(rng.choice([128, 145, 160, 192])),
        coils=int(rng.choice([6, 8] if needs_coils else [1, 1, 4, 8])),
        phase=rng.uniform(0, 2),
    )
    if rng.random() < 0.5:
        return sharp, {"truncation"}
    return scan_of(sharp.kspace * taper(sharp.kspace.shape[1:], 0.3)), set()


def _case(subject: Subject, fault: str | None, rng: Random) -> tuple[nk.Scan, set[str], nk.Scan]:
    """Return a scan, its artifacts, and the still subject."""
    still, truth = subject(rng, fault in FAULTS[-3:])
    scan = still
    coils, lines, _ = scan.kspace.shape
    if motion := _motion(fault, scan.kspace.shape[1:], rng):
        scan = nk.simulate(scan, seed=int(rng.integers(2**31)), **motion).scan
    elif fault:
        scan = _with_fault(scan, fault, rng)
    sampling = {
        "acceleration": int(rng.integers(2, 4)),
        "partial_fourier": float(rng.choice([0.625, 0.75])),
        "truncation": 2 * int(lines * rng.uniform(0.3, 0.4)),
    }
    chosen = {name: value for name, value in sampling.items() if rng.random() < 0.3}
    # EPI reverses every other measured line, which a mask that is applied later does not follow.
    if coils < 6 or fault == "nyquist_ghost":
        chosen.pop("acceleration", None)
    noise, seed = rng.uniform(0.003, 0.04), int(rng.integers(2**31))
    sampled = nk.simulate(scan, noise=noise, seed=seed, **chosen).scan
    return sampled, truth | {fault, *chosen} - {None}, still


def _with_fault(scan: nk.Scan, fault: str, rng: Random) -> nk.Scan:
    kspace, image = np.array(scan.kspace), scan.image()
    (coils, lines, samples), bright = kspace.shape, np.percentile(image, 99)
    pickup, x = bright * complex_noise((coils, 1, 1), coils**-0.5, rng), frequencies(samples)
    match fault:
        case "spikes":
            # Six lines in a row, so that any sampling keeps some.
            rows = lines // 2 + rng.integers(14, 20) + np.arange(0, 18, 3) + np.arange(6) % 3
            places = samples // 2 + rng.integers(-lines // 4, lines // 4, 6)
            kspace[:, rows, places] += 0.05 * pickup[:, 0] * np.sqrt(image.size)
        case "offset":
            kspace += 0.05 * pickup
        case "zipper":
            turns = rng.uniform(-0.2, 0.2) * x + rng.random((lines, 1))
            kspace += 0.05 * pickup * np.exp(2j * np.pi * turns)
        case "interference":
            band = np.abs(x - samples * rng.uniform(-0.3, 0.3)) < samples / 20
            kspace += to_kspace(0.3 * pickup * band * complex_noise(image.shape, 1, rng))
        case "nyquist_ghost":
            phase = rng.uniform(0.2, 0.5) + rng.uniform(1, 2.5) * x / samples
            turned = np.exp(1j * np.outer(np.arange(lines) % 2 - 0.5, phase))
            kspace = to_kspace(to_image(kspace, (-1,)) * turned, (-1,))
        case "corrupted_lines":
            # A blink: in one shot of 16, the upper half slides and changes its phase.
            part = np.clip(-frequencies(lines) / (lines / 8), 0, 1)[:, np.newaxis]
            images = to_image(kspace)
            blinked = images + part * (np.exp(2j) * np.roll(images, 4, axis=1) - images)
            shot = (frequencies(lines) - rng.choice([-6, 6])) % 16 == 0
            kspace[:, shot] = to_kspace(blinked)[:, shot]
    return scan_of(kspace)


def _motion(fault: str | None, shape: tuple[int, ...], rng: Random) -> dict[str, object]:
    """Return the options of `simulate` for a fault that is motion."""
    lines = shape[0]
    vessel = np.array(shape) / 2 + lines * rng.uniform(-0.12, 0.12, 2)
    return {
        "rigid_motion": {
            "motion": str(rng.choice(["jerks", "periodic"])),
            "translation": tuple(rng.uniform(2, 5, 2)),
            "rotation": float(rng.choice([0, 2])),
        },
        "ghosts": {
            "ghosts": str(rng.choice(DTF_NAMES)),
            "ghost_offsets": tuple(lines * rng.uniform(0.2, 0.4) * np.array([-1, 1])),
        },
        "breathing": {"breathing": lines * rng.uniform(0.02, 0.04)},
        "pulsation": {"pulsation": 2, "vessel": (*vessel, lines / 45)},
    }.get(fault, {})


def _score(subject: Subject) -> None:
    counts, right = Counter(), 0
    for number, fault in enumerate(FAULTS * _ROUNDS):
        scan, truth, _ = _case(subject, fault, np.random.default_rng([SEED, number]))
        found = {finding.artifact for finding in nk.diagnose(scan)}
        counts.update((name, name in truth, name in found) for name in ARTIFACTS)
        right += found == truth
        if found != truth:
            print(f"{number}, {scan}: has {sorted(truth)}, found {sorted(found)}", flush=True)
    outcomes = ((True, True), (True, False), (False, True))
    print_table(
        ("Artifact", "Found", "Missed", "False alarm"),
        ((f"`{name}`", *(counts[name, *outcome] for outcome in outcomes)) for name in ARTIFACTS),
    )
    print(f"\nAll findings are right in {right} of {len(FAULTS) * _ROUNDS} scans.")


def anatomy() -> None:
    """Score an axial head with 7 coils, and a sagittal head and a knee with one."""
    if not SCANS.is_dir():
        print("Leaving out the real scans: set NAPARI_KSPACE_SCANS to their folder.")
        return
    _score(_real_subject)


def phantoms() -> None:
    """Score two phantoms, with 128 to 192 pixels and 1 to 8 coils."""
    _score(_phantom_subject)


def _error(scan: nk.Scan, still: nk.Scan) -> float:
    return min(nrmse(scan.image(), still.image()), registered_nrmse(scan, still))


def _error_ratios(fault: str) -> Iterator[float]:
    numbers = [number for number, own in enumerate(FAULTS * _ROUNDS) if own == fault]
    for subject in (_phantom_subject, *[_real_subject] * SCANS.is_dir()):
        for number in numbers:
            scan, _, still = _case(subject, fault, np.random.default_rng([SEED, number]))
            result = nk.correct(scan)
            found = {finding["artifact"] for finding in result.report["findings"]}
            plain = nk.correct(scan, artifacts=found & _SAMPLING)
            yield _error(result.scan, still) / _error(plain.scan, still)


def corrections() -> None:
    """Give the error after `correct`, over that after treating the sampling alone."""
    ratios = {fault: np.fromiter(_error_ratios(fault), float) for fault in _BETWEEN_LINES}
    print_table(
        ("Artifact", "Scans", "Median", "Most", "Over 2 % worse"),
        (
            (f"`{fault}`", len(own), np.median(own), own.max(), np.count_nonzero(own > 1.02))
            for fault, own in ratios.items()
        ),
    )


def files() -> None:
    """List the findings in the real scans as they are."""
    others = ("licences", "README.md", "pulseq")
    paths = [path for path in sorted(SCANS.glob("*")) if path.name not in others]
    paths += sorted(SCANS.glob("pulseq/*.dat"))
    rows = ((p.name, ", ".join(f.artifact for f in nk.diagnose(nk.read(p)))) for p in paths)
    print_table(("Real scan", "Findings"), rows)


if __name__ == "__main__":
    run_parts(anatomy, phantoms, corrections, files)
