"""What `correct`, with no options, leaves of artifacts that scanners recorded.

Usage: ``python -m benchmarks.recorded``

The scans are public, in these GitHub repositories. Put them in ``recorded/`` of the scans' folder.

- twitching_head.mat: marcsous/take
- blinking_eye.npz: josephine-king/sdsp_mri_imaging; three moved slices, then their still twins
- turned_phantom.npz: welcheb/MRMotion; the k-space of the turned scan, then that of its still twin
- interference_sensors.mat: czcooley/EDITER_LowfieldMRI
"""

from collections.abc import Iterator

import numpy as np
import scipy

import napari_kspace as nk
from benchmarks.common import SCANS, nrmse, print_table, scan_of
from napari_kspace.physics.masks import inflate, object_mask

FOLDER = SCANS / "recorded"


def _twitches() -> float:
    result = nk.correct(nk.read(FOLDER / "twitching_head.mat"))
    head = inflate(object_mask(np.asarray(result.image), 0.3), 6)
    in_its_columns = np.broadcast_to(head.any(axis=0), head.shape)
    before, after = (
        np.mean(np.square(image)[in_its_columns & ~head])
        - np.mean(np.square(image)[~in_its_columns])
        for image in (result.source.image(), result.image)
    )
    return float(after / before)


def _eye() -> float:
    """Take the truth of the shots that moved from the still twin."""
    ratios = []
    moved, still = np.load(FOLDER / "blinking_eye.npz").values()
    for own, twin, shots in zip(moved, still, ([5], [5], [5, 7]), strict=True):
        rows, truth = np.isin(np.arange(own.shape[1]) % 16, shots), own.copy()
        truth[:, rows] = twin[:, rows]
        result, target = nk.correct(scan_of(own)), scan_of(truth).image()
        ratios.append(nrmse(result.image, target) / nrmse(result.source.image(), target))
    return float(np.mean(ratios))


def _turn() -> float:
    moved, still = (scan_of(k[np.newaxis]) for k in np.load(FOLDER / "turned_phantom.npz").values())
    target = still.image()
    inside = scipy.ndimage.binary_fill_holes(object_mask(target))

    def aligned(image: np.ndarray) -> float:
        def misfit(pose: np.ndarray) -> np.ndarray:
            turned = scipy.ndimage.rotate(image.astype(float), pose[2], reshape=False)
            return (pose[3] * scipy.ndimage.shift(turned, pose[:2]) - target)[inside]

        start = np.array([0.1, 0.1, 0.1, 1])
        return float(np.linalg.norm(scipy.optimize.least_squares(misfit, start, max_nfev=20).fun))

    return aligned(np.asarray(nk.correct(moved).image)) / aligned(moved.image())


def _interference() -> float:
    path = FOLDER / "interference_sensors.mat"
    how = {"axes": "read,phase", "domain": "kspace", "centred": True}
    before = nk.read(path, **how).image()
    after = nk.correct(nk.read(path, sensor_variables="datanoise*", **how)).image
    below = np.s_[len(before) * 2 // 3 :, 192:320]  # the phantom, in its columns
    return float(np.linalg.norm(after[below]) / np.linalg.norm(before[below]))


def rows() -> Iterator[tuple[str, str, float]]:
    yield "A head that twitched every few lines, 4 coils", "Ghosts' energy", _twitches()
    yield "An eye that moved in one or two shots of 16, 3 coils", "Error, mean of 3 slices", _eye()
    yield "A phantom that was turned by 8 degrees, one coil", "Error against a still twin", _turn()
    yield "Low-field interference, five sensing coils", "Background", _interference()


if __name__ == "__main__":
    print_table(("Recorded artifact", "Measure", "After over before"), rows())
