"""`correct` on several artifacts at once, and on still objects that look like artifacts.

Usage: ``python -m benchmarks.mixed [PART ...]``
"""

from collections.abc import Iterator

import numpy as np

import napari_kspace as nk
from benchmarks.common import nrmse, print_table, real_scans, registered_nrmse, run_parts, scan_of
from napari_kspace.physics.fourier import frequencies, to_image, to_kspace
from napari_kspace.pipeline.correction import correct_as_planned
from napari_kspace.pipeline.plan import Plan

_SIZE = 128
_SHOTS = {"shots": 8, "motion": "random", "translation": (2, 2), "rotation": 2, "still_coils": True}
_MIXES = {
    "Spikes, a zipper and an offset": {"spikes": 3, "zipper": 0.1, "offset": 0.05},
    "Shots that moved, and spikes": _SHOTS | {"spikes": 3},
    "Shots that moved, and interference": _SHOTS | {"interference": 0.5},
    "Twitches and an N/2 ghost": {"twitches": 0.08, "nyquist_ghost": 0.4},
    "Breathing and jerks": {"breathing": 4, "translation": (2, 2)},
    "A vessel and a zipper": {"pulsation": 3, "zipper": 0.1},
}


def _subjects() -> dict[str, nk.Scan]:
    found = {"phantom": nk.phantom("abdomen", size=_SIZE, coils=8, phase=1.0)}
    head = real_scans().get("axial head")
    return found if head is None else found | {"axial head": scan_of(head)}


def _found(result: nk.Result) -> str:
    names = (entry["artifact"] for entry in result.report["outcomes"])
    return ", ".join(f"`{name}`" for name in names if name != "truncation") or "nothing"


def _before_unring(scan: nk.Scan) -> nk.Result:
    """Leave a phantom's ringing, whose removal is measured elsewhere."""
    return correct_as_planned(scan, Plan(stop_before="truncation"), None, None, None)


def together() -> None:
    """Error after over error before, with 1 % of noise. A shift of the whole image is no error."""

    def row(name: str, truth: nk.Scan, mix: str) -> tuple[object, ...]:
        still, flawed = (nk.simulate(truth, noise=0.01, **more).scan for more in ({}, _MIXES[mix]))
        result = _before_unring(flawed)
        left = registered_nrmse(result.scan, still) / registered_nrmse(flawed, still)
        return mix, name, _found(result), left

    rows = (row(*subject, mix) for mix in _MIXES for subject in _subjects().items())
    print_table(("Artifacts", "Scan", "Found", "Error left"), rows)


def _look_alikes(coils: int) -> Iterator[tuple[str, np.ndarray]]:
    body = np.asarray(nk.phantom("abdomen", size=_SIZE, coils=coils, phase=1.0).kspace)
    images, (y, x) = to_image(body), np.ix_(*[frequencies(_SIZE)] * 2)
    maps = images / (np.linalg.norm(images, axis=0) + 1e-9) * (np.hypot(y / 30, x / 38) < 1)
    vials = (np.hypot(y % 16 - 8, x % 16 - 8) < 5) * np.where(y // 16 == 0, 1, 0.3)
    yield "A rack of bright and dim vials", to_kspace(maps * vials)
    yield "A grid", to_kspace(images * ((y % 8 > 1) & (x % 8 > 1)))
    yield "A vessel at the very centre", to_kspace(images * (1 + 8 * (np.hypot(y, x) < 1.5)))
    yield "A body that wraps", body[:, ::2][:, :, 16:-16] * np.sqrt(2)
    yield "A body that fills the field of view", to_kspace(images[:, 36:-36, 28:-28])
    yield "Filtered k-space", body * np.outer(np.hamming(_SIZE), np.hamming(_SIZE))
    yield "An echo train", body * 0.88 ** (np.abs(y) // 8)
    yield "A dead coil", body * (np.arange(coils) != 1)[:, np.newaxis, np.newaxis]
    yield "An empty slice beside it", np.stack([body, 0 * body])
    yield "A series that changes", np.stack([to_kspace(images * (1 + n * (x > 9))) for n in (0, 1)])


def look_alikes() -> None:
    """Change of the image, and what was found, with 1 % of noise. Every scan is still."""
    rng = np.random.default_rng(0)

    def cells(kspace: np.ndarray) -> tuple[object, ...]:
        sigma = 0.01 * np.percentile(scan_of(kspace).image(), 99) / np.sqrt(2 * kspace.shape[-3])
        noise = rng.normal(0, sigma, (*kspace.shape, 2)) @ np.array([1, 1j])
        result = _before_unring(scan_of(kspace + noise))
        return nrmse(np.asarray(result.image), result.source.image()), _found(result)

    pairs = zip(_look_alikes(1), _look_alikes(8), strict=True)
    rows = ((name, *cells(one), *cells(many)) for (name, one), (_, many) in pairs)
    print_table(("Still object", "One coil", "Found", "8 coils", "Found"), rows)


if __name__ == "__main__":
    run_parts(together, look_alikes)
