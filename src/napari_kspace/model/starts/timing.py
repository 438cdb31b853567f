"""When the pose may have changed: between shots, or at the nods that the data show."""

import numpy as np
import scipy

from napari_kspace.engine.method import Plane
from napari_kspace.model.measured import Measured
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.fourier import frequencies, power, to_image, to_kspace
from napari_kspace.physics.motion import line_times
from napari_kspace.physics.noise import signal_share
from napari_kspace.physics.peaks import highest_peaks

_MOST_SHOTS = 32  # more would leave each too few central lines to fit
_FEWEST_REPEATS = 4  # of a period. With fewer, any pattern seems to repeat.
# Of neighbouring lines, that lie in different shots. Shots that are blocks of lines are nods.
_LEAST_INTERLEAVED = 0.25
_LEAST_PERIODICITY = 4.0  # standard deviations, to try a period. A false one costs only time.
_MOST_UNREPEATED = 0.2  # the share of the shifts' variance that a period may leave
_MOST_NODS, _NOD_SPACING = 6, 4  # each nod costs a search. Nearer lines belong to one nod.
# The clearest nod, and any further one, in standard deviations and times the misfit around it.
# Lower values find fainter nods, and spend longer on still scans.
_FIRST_NOD, _FURTHER_NOD = (4.0, 1.2), (2.5, 1.08)
_SCATTERED = 4  # lines of time between neighbours in k-space, beyond which the order is not linear
_SHADING = 12  # the radius in samples that holds the image's shading, and not its edges
# Lines over which the misfit is smoothed, and its trend taken: less and far more than a nod lasts.
_NOD_SMOOTHING, _TREND_LINES = 0.8, 21
_MAP_ERROR_LINES = (12, 20)  # from the centre: the allowance for the maps fades out between these
_PEAK_SHARE = 0.4  # of a peak, above which lines count toward its time. Less takes in its skirts.
# Samples and pixels over which power is averaged. More steady it, and follow the object less.
_ENVELOPE_WIDTH, _EDGE_WIDTH = 4, 2.5
_EDGE_FLOOR = 0.05  # of the mean power: limits the weight of an empty background
_USUAL_LINES = 31  # for the running median. More ignore a longer nod, and follow the trend less.


def recorded_shots(plane: Plane, measured: Measured) -> Array | None:
    """Return each line's shot, from 0, if neighbouring lines were taken far apart in time.

    Where only their order is known, equal spans of time serve as shots.
    """
    times = line_times(plane.mask, plane.acquisition_order)[measured.rows]
    if plane.shots is not None and (shots := plane.shots[measured.rows]).min() >= 0:
        numbers = np.unique(shots, return_inverse=True)[1]
        if 2 * (numbers.max() + 1) <= numbers.size:
            return numbers if np.mean(np.diff(numbers) != 0) > _LEAST_INTERLEAVED else None
        times = numbers
    if np.median(np.abs(np.diff(times))) > _SCATTERED:
        return np.asarray(np.argsort(np.argsort(times)) * (_MOST_SHOTS // 2) // times.size)
    return None


def interleave(lines: Array, misfits: Array) -> int | None:
    """Return the period with which the lines' misfit repeats, if it clearly does."""
    logs = np.log(misfits + 1e-6)
    scores, step = {}, int(np.median(np.diff(lines)))
    for period in range(2, min(_MOST_SHOTS * step, lines.size // _FEWEST_REPEATS) + 1):
        detail = logs - scipy.ndimage.gaussian_filter1d(
            logs, period / step / 2 + 0.5, mode="mirror"
        )
        # A few nods must not pass for a period.
        detail = np.clip(detail, *np.percentile(detail, (5, 95)))
        detail -= detail.mean()
        counts, sums = (np.bincount(lines % period, w) for w in (None, detail))
        explained, freedom = np.sum(sums**2 / np.maximum(counts, 1)), np.count_nonzero(counts) - 1
        scores[period] = (explained / (detail.var() + 1e-12) - freedom) / np.sqrt(2 * freedom + 1)
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] > _LEAST_PERIODICITY else None


def repetition(lines: Array, shifts: Array) -> int | None:
    """Return the fewest lines after which these (line, axis) shifts repeat, if they do."""
    for period in range(2, min(_MOST_SHOTS, lines.size // _FEWEST_REPEATS) + 1):
        shots = np.equal.outer(lines % period, np.unique(lines % period))
        means = shots @ (shots.T @ shifts / shots.sum(axis=0)[:, np.newaxis])
        if np.square(shifts - means).mean() < _MOST_UNREPEATED * shifts.var(axis=0).mean():
            return period
    return None


def nods(
    times: Array, misfits: Array, central: float = 0.0, *, is_accelerated: bool = False
) -> list[float]:
    """Return the times at which the misfit stands out for a few lines.

    Near the centre, `central` of its logarithm is not counted.
    """
    order = np.argsort(times)
    logs = scipy.ndimage.gaussian_filter1d(np.log(misfits[order] + 1e-6), _NOD_SMOOTHING)
    excess = logs - scipy.ndimage.median_filter(logs, _TREND_LINES, mode="mirror")
    # At the centre, where the signal is strongest, errors of the coil maps show too.
    excess -= np.clip(
        excess, 0, central * np.interp(np.abs(times[order]), _MAP_ERROR_LINES, (1, 0))
    )
    deviation = 1.48 * np.median(np.abs(excess))  # from the median absolute deviation
    clear, least = (
        max(count * deviation, np.log(ratio)) for count, ratio in (_FIRST_NOD, _FURTHER_NOD)
    )
    unexplained = excess
    if is_accelerated:
        # The fit is poorest just beyond the calibration lines, on both sides alike.
        unexplained = excess - np.interp(-times[order], times[order], excess).clip(0)
    if unexplained[2:-2].max() < clear:
        return []
    found = []
    for peak in highest_peaks(excess, least, _NOD_SPACING, _MOST_NODS):
        near = slice(max(peak - 2, 0), peak + 3)
        weights = np.maximum(excess[near] - _PEAK_SHARE * excess[peak], 0)
        found.append(float(np.average(times[order][near], weights=weights)))
    return sorted(found)


def edge_misfits(kspace: ComplexArray) -> Array:
    """Return how poorly each line is predicted from where the image's edges lie, about 1 if well.

    It needs only one coil. K-space is flattened first, so that all of it counts.
    """
    share = signal_share(kspace)
    radius = np.hypot(*np.ix_(*map(frequencies, share.shape)))
    gain = np.sqrt(share / (scipy.ndimage.gaussian_filter(power(kspace), _ENVELOPE_WIDTH) + 1e-30))
    flat = kspace * gain * np.minimum(radius / _SHADING, 1) ** 2
    edges = to_image(flat)
    variance = scipy.ndimage.gaussian_filter(power(edges), _EDGE_WIDTH, mode="wrap")
    errors = to_kspace(edges / (variance + _EDGE_FLOOR * variance.mean() + 1e-30))
    ratios = (power(errors) * share).sum(axis=1) / ((power(flat) * share).sum(axis=1) + 1e-30)
    relative = ratios / (scipy.ndimage.median_filter(ratios, _USUAL_LINES, mode="mirror") + 1e-30)
    # A line with little signal scatters more, and so do the central ones.
    signal = np.square(share).sum(axis=1) * np.minimum(radius.min(axis=1) / _SHADING, 1) ** 8
    return np.asarray(np.maximum(relative, 1e-3) ** np.sqrt(signal / (signal.max() + 1e-30)))
