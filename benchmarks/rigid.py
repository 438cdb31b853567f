"""Accuracy of rigid motion correction. Run: python -m benchmarks.rigid."""

from collections.abc import Iterator

import numpy as np

import napari_kspace as nk
from benchmarks.common import SCANS, print_table, real_scans, registered_nrmse, scan_of

Row = tuple[object, ...]
MOTIONS: dict[str, dict[str, object]] = {
    "jerks": {"motion": "jerks", "translation": (5, 4)},
    "periodic": {"motion": "periodic", "translation": (6.4, 0)},
    "drift": {"motion": "drift", "translation": (5, 4)},
}


def before_and_after(moved: nk.Scan, truth: nk.Scan, method: str, **options: object) -> Row:
    fixed = nk.refocus(moved, method, **options).scan
    return f"{registered_nrmse(moved, truth):.3f}", f"{registered_nrmse(fixed, truth):.3f}"


def paired(*names: str) -> list[str]:
    return [f"{name}, {when}" for name in names for when in ("before", "after")]


def blind(scans: dict[str, nk.Scan]) -> Iterator[Row]:
    for name, truth in scans.items():
        moved = (nk.simulate(truth, **options).scan for options in MOTIONS.values())
        errors = [cell for scan in moved for cell in before_and_after(scan, truth, "autofocus")]
        yield name, *errors, "changed" if nk.refocus(truth).report["changed"] else "unchanged"


def published(scans: dict[str, nk.Scan]) -> Iterator[Row]:
    for name, truth in scans.items():
        turned = nk.simulate(truth, rotation=3)
        steps = np.round(nk.simulate(truth, translation=(0, 5)).extras["trace"])
        periodic = nk.simulate(truth, **MOTIONS["periodic"]).scan
        yield (
            name,
            *before_and_after(turned.scan, truth, "known", trace=turned.extras["trace"]),
            *before_and_after(nk.simulate(truth, trace=steps).scan, truth, "edges"),
            *before_and_after(periodic, truth, "projections"),
        )


def main() -> None:
    scans = {f"{name} phantom": nk.phantom(name) for name in ("simple", "abdomen")}
    scans |= {name: scan_of(kspace) for name, kspace in real_scans().items()}
    noisy = {
        f"{name}, 8 % noise": nk.simulate(scan, noise=0.08).scan
        for name, scan in scans.items()
        if name == "sagittal head"
    }
    print_table(("Scan", *paired(*map(str.capitalize, MOTIONS)), "Still"), blind(scans | noisy))
    if "bottle" in scans:
        ghosted = nk.read(SCANS / "bottle_ghosted.npy")
        print("\nScanner's ghosts:", *before_and_after(ghosted, scans["bottle"], "autofocus"))
    titles = ("Scan", *paired("`known`", "`edges`", "`projections`"))
    print_table(titles, published({k: v for k, v in scans.items() if " " in k}))


if __name__ == "__main__":
    main()
