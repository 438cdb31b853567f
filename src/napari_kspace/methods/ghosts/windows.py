"""The windowed estimate of a ghost's DTF (Yang 1998, chapter 7)."""

from collections.abc import Sequence

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import Plane
from napari_kspace.model.starts.ghosts.kernels import wrapped
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray, Shape
from napari_kspace.physics.fourier import power, to_image, to_kspace
from napari_kspace.physics.ghosts import shift_ramp
from napari_kspace.physics.noise import noise_level

# Shares of the field of view along the phase axis: the radius of a window, and of the taper on a
# ghost's point-spread function. Larger ones resolve a DTF more finely, and take in more overlap.
_RADIUS, _SPREAD_RADIUS = 34 / 256, 25 / 256
_DEPTH = 0.15  # of a window's radius: its centre lies just inside the object's edge
# Floors of the divisor, from its peak and from the noise. More keeps noise out of a DTF, and
# biases it toward zero.
_REGULARISATION, _NOISE_SHARE = 1e-9, 0.3


def place_windows(
    support: BoolArray, offsets: Sequence[float], radius: float | None = None
) -> Array:
    """Return (phase, read, radius) of a window on each side of the object.

    Each lies on the edge where the object, and that part of each ghost, overlap least.
    """
    radius = radius or _RADIUS * support.shape[0]
    copies = [0.0, *offsets]
    overlap = np.zeros(support.shape, np.float32)
    for shift in (round(a - b) for a in copies for b in copies if a != b):
        overlap += np.roll(support, shift, axis=0)
    # The tail of this filter breaks ties in favour of the point farthest from any overlap.
    crowding = scipy.ndimage.gaussian_filter(overlap, radius / 2, mode=("wrap", "constant"))
    depth = scipy.ndimage.distance_transform_edt(support)
    wanted = min(_DEPTH * radius, depth.max())
    points = np.argwhere(support & (np.abs(depth - wanted) <= 1))
    middle = points[:, 1].mean() if len(points) else 0
    sides = (points[points[:, 1] <= middle], points[points[:, 1] > middle])
    best = [side[crowding[tuple(side.T)].argmin()] for side in sides if len(side)]
    return np.array([(*centre, radius) for centre in best], np.float32).reshape(-1, 3)


def estimate_dtfs(
    plane: Plane, support: BoolArray, offsets: Sequence[float], windows: Array
) -> ComplexArray:
    """Return (ghost, phase, read) by equations 7.3 and 7.4. Windows and coils are pooled."""
    kspace, shape = plane.kspace, support.shape
    tapers = _tapers(windows, support)[:, np.newaxis]
    central = to_kspace(to_image(kspace) * tapers).reshape(-1, *shape)
    energy = power(central)
    noise = (_NOISE_SHARE * noise_level(kspace, plane.mask)) ** 2 * np.sum(tapers**2) / support.size
    divisor = energy + _REGULARISATION * energy.max() + noise + 1e-30
    spread = _distances(shape, (shape[0] // 2, shape[1] // 2)) / (_SPREAD_RADIUS * shape[0])
    second = np.cos(np.pi / 2 * np.minimum(spread, 1)) ** 2
    dtfs = []
    for offset in offsets:
        moved_back = to_image(kspace * shift_ramp(-offset, shape[0]))
        ghost = to_kspace(moved_back * tapers).reshape(-1, *shape)
        ratio = (ghost * central.conj()).sum(axis=0) / divisor
        dtf = to_kspace(second * to_image(ratio))
        # The compensation factor of section 7.3 gives the ghost its measured intensity.
        predicted = to_image(dtf * kspace) * tapers
        whole = np.vdot(predicted, predicted).real
        dtfs.append(dtf * (np.vdot(predicted, moved_back * tapers).real / (whole or 1)))
    return np.array(dtfs)


def _tapers(windows: Array, support: BoolArray) -> Array:
    if windows.shape[1] != 3 or (windows[:, 2] < 0).any() or not windows[:, 2].any():
        raise KspaceError("Give each window as (phase, read, radius), with a radius above 0.")
    # A stack's windows are padded with zeros, where a slice has fewer than the others.
    reach = np.array([_distances(support.shape, w[:2]) / w[2] for w in windows if w[2]])
    if not ((reach < 1) & support).any(axis=(1, 2)).all():
        raise KspaceError("A DTF window misses the object. Move it onto the object's edge.")
    return np.asarray(np.cos(np.pi / 2 * np.minimum(reach, 1)) ** 2, np.float32)


def _distances(shape: Shape, centre: Sequence[float]) -> Array:
    rows = wrapped(np.arange(shape[0]) - centre[0], shape[0])
    return np.asarray(np.hypot(rows[:, np.newaxis], np.arange(shape[1]) - centre[1]))
