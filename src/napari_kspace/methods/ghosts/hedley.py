"""The line weights of Hedley and Yan (1992), as Yang (1998) describes them in section 2.4."""

import numpy as np
import scipy

from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.ghosts.options import RegionOptions, check_lines, prepare
from napari_kspace.methods.ghosts.outcome import subtracted
from napari_kspace.model.starts.ghosts.grids import main_coils
from napari_kspace.model.starts.ghosts.search import fit_model
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.fourier import to_image, to_kspace

SLOWEST_CYCLES = 6
"""In one scan. A slower modulation only blurs the object, so the background cannot judge it."""

_RIDGE = 1e-5  # keeps the weights near 1 on lines that put nothing in the background
_LEAST_WEIGHT = 0.05  # the modulation is its inverse, and must stay finite and positive
_LEAST_COUNTED = 0.3  # keeps a few lines with small weights from setting the mean modulation


def _correct(plane: Plane, options: RegionOptions, tick: Tick) -> CorrectedPlane:
    check_lines(plane, "hedley")
    support = options.support
    if support is None:
        support = fit_model(plane, None, None, lambda done: tick(0.7 * done)).support
    measured = np.asarray(plane.mask.any(axis=1))
    energy = _background_energy(main_coils(plane.kspace), ~support, tick)
    weights = np.ones(len(measured))
    weights[measured] = _best_weights(energy[np.ix_(measured, measured)])
    ghosts = plane.kspace * (1 - weights[:, np.newaxis])
    return subtracted(plane, options, ghosts, support, extras={"modulation": 1 / weights})


def _background_energy(kspace: ComplexArray, background: BoolArray, tick: Tick) -> Array:
    """Return the Q for which real line weights w leave ``w Q w`` in the background."""
    lines = len(background)
    hybrid = to_image(kspace, (-1,)).astype(complex)
    coupling = to_kspace(background, (0,)) / np.sqrt(lines)
    energy = np.zeros((lines, lines))
    for line in range(lines):
        tick(0.7 + 0.3 * line / lines)
        between = np.roll(coupling, line - lines // 2, axis=0)
        energy[:, line] = np.einsum("cpr,pr,cr->p", hybrid.conj(), between, hybrid[:, line]).real
    return energy


def _best_weights(energy: Array) -> Array:
    """Minimise the background among weights that have no slow part but their mean."""
    lines = len(energy)
    cosines = scipy.fft.dct(np.eye(lines), axis=0, norm="ortho")
    free = cosines[min(2 * SLOWEST_CYCLES, lines // 4) + 1 :].T
    normal = free.T @ energy @ free
    normal += (_RIDGE * np.median(np.diag(energy)) + 1e-30) * np.eye(len(normal))
    weights = 1 - free @ np.linalg.solve(normal, free.T @ energy.sum(axis=1))
    weights = np.maximum(weights, _LEAST_WEIGHT)
    # The motion leaves the mean of the modulation at 1, which sets the image's intensity.
    return np.asarray(weights * np.mean(1 / np.maximum(weights, _LEAST_COUNTED)))


METHOD = Method(
    name="hedley",
    title="Line weights (Hedley)",
    summary="For rigid motion through the slice: weights each line so that the background empties.",
    options=RegionOptions,
    correct=_correct,
    plan=refuse_aliased_volume,
    prepare=prepare,
)
