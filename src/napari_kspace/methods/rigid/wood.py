"""Discontinuous motion: Wood et al. (1995), in Yang (1998), section 2.5.1.

A t-test finds the interfaces between lines at which the object moved. The segments between them
are each given one pose, which the thesis measures by hand and we find from the image's sharpness.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick, part_of
from napari_kspace.engine.options import Numbers, option
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.rigid.known import KnownOptions, known
from napari_kspace.methods.rigid.outcome import judged, still
from napari_kspace.methods.rigid.outside_energy import best_angles
from napari_kspace.model.trace import shifted_back
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.coils.compression import compressed
from napari_kspace.physics.differences import gradient, gradient_adjoint
from napari_kspace.physics.fourier import fft, frequencies, ifft, power, to_image
from napari_kspace.physics.motion import RigidWarp
from napari_kspace.physics.peaks import highest_peaks

_COILS = 2  # virtual ones. More take longer, and hold little more signal.
_ORDER = 6  # lines from which the next is predicted. More hide more of the centre from the test.
_SHORTEST, _MOST_BREAKS = 4, 8  # lines in a segment, and breaks. Each segment costs a search.
_ANGLE_STEP = 1.0  # degrees between the starts of that search
_FARTHEST = 1 / 8  # of the field of view: the largest shift that it tries
_FLAT = 0.02  # the gradient below which blur is quadratic, where the image is near 1
_FEWEST_LINES = 4 * _ORDER  # the test is blind at both ends, and on both sides of the echo
_LONGEST_STEP = 1.5  # the mean step between lines, in an order that still counts as linear
_LEAST_ENERGY = 0.3  # of the mean column's. Fainter ones would add mostly noise to the test.
_ERROR_FLOOR = 0.1  # of a column's median: keeps a lucky prediction from ruling the logarithm
# Nelder-Mead's first and last steps, in pixels or degrees, and its most images. It starts within
# half a step of the grid from the pose.
_FIRST_STEP, _LAST_STEP, _MOST_TRIALS = 0.4, 0.02, 120


@dataclass(frozen=True, kw_only=True)
class WoodOptions:
    """What `wood` takes."""

    significance: float = option(
        8.0, "The t statistic above which an interface counts as a move.", limits=(1, 100)
    )
    breaks: Numbers | None = option(
        None,
        "The rows of k-space at which new segments begin. By default the t-test finds them.",
        limits=(1, 65_536),
    )
    largest_rotation: float = option(
        6.0, "How far to search for each segment's angle.", unit="degrees", limits=(0, 30)
    )


def wood(plane: Plane, options: WoodOptions, tick: Tick) -> CorrectedPlane:
    lines = np.flatnonzero(plane.mask.any(axis=1))
    if SamplingPattern.of(plane.mask).is_undersampled:
        raise KspaceError("wood needs a scan that is not undersampled. Unfold it first.")
    order = plane.acquisition_order
    if order is not None and np.abs(np.diff(order)).mean() > _LONGEST_STEP:
        raise KspaceError(
            "wood needs lines that were taken in order, and these were not. Use autofocus."
        )
    if len(lines) < _FEWEST_LINES:
        raise KspaceError(f"wood needs at least {_FEWEST_LINES} lines. Use autofocus.")
    samples = compressed(plane.kspace, _COILS)
    if options.breaks is None:
        statistics = _t_statistics(samples[:, lines], lines - len(plane.mask) // 2)
        peaks = highest_peaks(statistics, options.significance, _SHORTEST, _MOST_BREAKS)
        breaks = lines[sorted(peaks)].tolist()
    elif any(row not in lines[1:] for row in options.breaks):
        raise KspaceError(f"breaks must be whole numbers from {lines[1]} to {lines[-1]}.")
    else:
        breaks = sorted(set(map(int, options.breaks)))
    chosen = {"breaks": breaks}
    if not breaks:
        return still(plane, "No interface between lines shows a move.", chosen=chosen)
    trace = _poses(samples, breaks, plane.aspect, options.largest_rotation, part_of(tick, 0, 3))
    if options.largest_rotation:
        trace[:, 2] = _refined_angles(plane, trace, breaks, part_of(tick, 1, 3))
    answer = known(plane, KnownOptions(trace=trace), part_of(tick, 2, 3))
    if not answer.changed:
        return still(plane, "All segments show the same pose.", chosen=chosen)
    return judged(plane, replace(answer, chosen=chosen))


def _t_statistics(lines: ComplexArray, offsets: Array) -> Array:
    """Test, for the interface before each line, whether k-space continues worse there.

    Each column of hybrid space is predicted from the lines before, and from those after. The test
    pairs the log error across the interface with that of the last step before it.
    """
    # Weighted by frequency, an object's edges are steady sinusoids, also through the echo's peak.
    hybrid: Array = to_image(lines * offsets[:, np.newaxis].astype(np.float32), (-1,))
    level = scipy.ndimage.gaussian_filter1d(power(hybrid).sum(axis=1), _ORDER) + 1e-30
    hybrid = hybrid / np.sqrt(level)[:, np.newaxis]
    energy = power(hybrid).mean(axis=0)
    hybrid = hybrid[..., energy >= _LEAST_ENERGY * energy.mean()]
    rises = np.zeros((2, *hybrid.shape[1:]))
    rises[0, _ORDER + 1 :] = np.diff(_log_errors(hybrid), axis=0)
    rises[1, 1:-_ORDER] = np.diff(_log_errors(hybrid[:, ::-1]), axis=0)[::-1]
    paired = rises.sum(axis=0)
    statistics = paired.mean(axis=1) / (paired.std(axis=1) + 1e-9) * np.sqrt(paired.shape[1])
    # The echo's peak is a break of its own, for any predictor that reaches it.
    return np.asarray(statistics * (np.abs(offsets - 0.5) > _ORDER))


def _log_errors(hybrid: Array) -> Array:
    """Return (line, column) for all but the first lines. Coils share each column's predictor."""
    windows = sliding_window_view(hybrid, _ORDER + 1, axis=1).transpose(2, 0, 1, 3)
    rows = windows.reshape(len(windows), -1, _ORDER + 1)
    past, now = rows[..., :-1], rows[..., -1:]
    adjoint = past.conj().swapaxes(1, 2)
    errors = now - past @ (np.linalg.pinv(adjoint @ past, hermitian=True) @ (adjoint @ now))
    energy = np.square(np.abs(errors)).reshape(windows.shape[:-1]).sum(axis=1).T
    return np.asarray(np.log(energy + _ERROR_FLOOR * np.median(energy, axis=0) + 1e-30))


def _poses(
    samples: ComplexArray, breaks: list[int], aspect: float, largest: float, tick: Tick
) -> Array:
    """Return the trace. The segment with the centre line stays, and the others join it in turn."""
    rows = samples.shape[1]
    segments = sorted(
        itertools.pairwise([0, *breaks, rows]),
        key=lambda ends: max(ends[0] - rows // 2, rows // 2 + 1 - ends[1]),
    )
    trace, placed = np.zeros((rows, 3)), np.zeros_like(samples)
    for done, (start, stop) in enumerate(segments):
        part = np.zeros_like(samples)
        part[:, start:stop] = samples[:, start:stop]
        search = _Search(placed, to_image(part), aspect, part_of(tick, done, len(segments)))
        if done:
            trace[start:stop] = search.best_pose(largest)
        placed = placed + search.undone(trace[start])
    return trace


def _refined_angles(plane: Plane, trace: Array, breaks: list[int], tick: Tick) -> Array:
    """Sharpness favours small angles, which leave no wedge empty. The background does not."""
    segments = np.searchsorted(breaks, np.arange(len(trace)), "right")
    moving = np.setdiff1d(segments, segments[len(trace) // 2])
    groups = (segments[:, np.newaxis] == moving).astype(float)
    shifted = replace(plane, kspace=shifted_back(plane, trace).kspace)
    try:
        return best_angles(shifted, None, groups, trace[:, 2], tick)
    except KspaceError:  # there is no background
        return np.asarray(trace[:, 2])


@dataclass(frozen=True)
class _Search:
    """Finds the pose in which a segment's image makes that of the placed ones sharpest."""

    placed: ComplexArray
    segment: ComplexArray
    aspect: float
    tick: Tick

    def undone(self, pose: Array) -> Array:
        warp = RigidWarp(self.placed.shape[1:], pose[:2].tolist(), [pose[2]], (self.aspect, 1))
        return warp.adjoint(self.segment)

    def blur(self, pose: Array) -> float:
        self.tick(0.5)
        return float(_slopes(self.placed + self.undone(pose))[1].sum(dtype=float))

    def best_pose(self, largest: float) -> Array:
        angles = np.linspace(-largest, largest, 2 * round(largest / _ANGLE_STEP) + 1)
        starts = [np.zeros(3), *(self._best_shift(angle) for angle in angles)]
        start, free = min(starts, key=self.blur), 3 if largest else 2
        steps = np.vstack([np.zeros(free), _FIRST_STEP * np.eye(free)])
        settings: Any = {
            "initial_simplex": steps,
            "xatol": _LAST_STEP,
            "fatol": np.inf,
            "maxfev": _MOST_TRIALS,
        }

        def blur_after(step: Array) -> float:
            return self.blur(start + np.pad(step, (0, 3 - free)))

        found = scipy.optimize.minimize(
            blur_after, steps[0], method="Nelder-Mead", options=settings
        )
        return np.asarray(start + np.pad(found.x, (0, 3 - free)))

    def _best_shift(self, degrees: float) -> Array:
        """Correlate the segment with the change that would sharpen the placed image fastest."""
        self.tick(0.0)
        steps, size = _slopes(self.placed)
        shape = self.placed.shape[1:]
        wanted = RigidWarp(shape, (0, 0), [degrees], (self.aspect, 1)).forward(
            -gradient_adjoint(steps / size)
        )
        match = ifft((fft(self.segment) * fft(wanted).conj()).sum(axis=0)).real
        near = [frequencies(2 * round(_FARTHEST * n) + 1) for n in shape]
        best = np.unravel_index(match[np.ix_(*near)].argmax(), [len(lags) for lags in near])
        return np.array([near[0][best[0]], near[1][best[1]], degrees])


def _slopes(images: Array) -> tuple[Array, Array]:
    """Return the gradient, and its softened size over all coils."""
    steps = gradient(images)
    return steps, np.sqrt(power(steps.reshape(-1, *images.shape[1:])) + _FLAT**2)


METHOD = Method(
    name="wood",
    title="Segments (Wood)",
    summary="For a few nods: splits k-space by a t-test, and gives each segment one pose (Wood).",
    options=WoodOptions,
    correct=wood,
    plan=refuse_aliased_volume,
)
