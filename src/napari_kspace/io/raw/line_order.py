"""Tells from the data whether readouts in counter order can be the lines of one k-space."""

import numpy as np

from napari_kspace.io.peaks import has_clear_peak, peak_of
from napari_kspace.io.raw.assembly import Grid
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import to_image

_FEWEST_LINES = 16  # fewer show no pattern
_LONGEST_PERIOD = 32  # interleaved echoes, slices or segments. Each more takes a pass.
# Each limit below trades misread files that pass unnoticed against good ones that are doubted.
_PEAK_SHARE, _PEAK_LINES = 10, 4  # the peak reaches over one in this many lines, or this many
_SECOND_PEAK, _OVER_MEDIAN = 0.5, 4  # a second peak's height over the first, and over the median
_REVERSED = 1.1  # the similarity of neighbours with one reversed, over that as stored
_MOST_ASPECT = 1.9  # lines for each sample: two square scans in one have 2
_CLOSER = 0.7  # the distance between lines a period apart, over that between neighbours
_GROUPED_REACH = 48  # lines from the peak. Farther out, noise hides the groups.
_FEWEST_GROUPS = 12  # for the median change at each place within a group
# The largest of those medians over the smallest, and the least difference that counts.
_UNEVEN, _LEAST_CHANGE = 1.5, 0.01


def order_doubt(rows: Array, grid: Grid, declared_lines: int) -> str | None:
    """Say what speaks against the line numbers of one plane's readouts, if anything does."""
    rows = rows[rows["samples"] == rows["samples"][0]]
    rows = rows[rows["partition"] == np.sort(rows["partition"])[len(rows) // 2]]
    lines = np.array(list(grid.lines(rows)), complex)[np.unique(rows["line"], return_index=True)[1]]
    profile = np.linalg.norm(lines, axis=(1, 2))
    if not np.isfinite(profile).all() or np.count_nonzero(profile) < _FEWEST_LINES:
        return None
    peak, reach = peak_of(profile), max(_PEAK_LINES, len(profile) // _PEAK_SHARE)
    is_far = np.abs(np.arange(len(profile)) - peak) > reach
    period = _period(lines)
    central = lines[max(peak - _GROUPED_REACH, 0) :][: 2 * _GROUPED_REACH]
    signs = {
        "the signal has no peak along the lines": not has_clear_peak(profile),
        "the signal peaks more than once along the lines": profile[is_far].max()
        > max(_SECOND_PEAK * profile[peak], _OVER_MEDIAN * np.median(profile)),
        f"each readout is less like the next than like the one {period} later": period,
        "every other readout seems reversed": _similarity(lines[:-1], lines[1:, :, ::-1])
        > _REVERSED * _similarity(lines[:-1], lines[1:]),
        "the readouts come in groups, as echoes do": _are_grouped(central),
        f"it has {len(lines)} lines of {lines.shape[-1]} samples": len(lines)
        > max(declared_lines, _MOST_ASPECT * lines.shape[-1]),
        "the signal peaks in the outermost lines": not reach <= peak < len(profile) - reach,
    }
    return next((sign for sign, is_seen in signs.items() if is_seen), None)


def _similarity(first: Array, second: Array) -> float:
    return float(np.sqrt(np.abs(np.einsum("lcs,lcs->l", first, second.conj()))).sum())


def _period(lines: Array) -> int:
    """Return a step at which lines are clearly more alike than neighbours are, or 0."""
    # Each line's spectrum and its projection: a symmetric object can hide a flip in one of them.
    views = np.sqrt(np.linalg.norm([lines, to_image(lines, (-1,))], axis=2))
    steps = np.arange(1, min(_LONGEST_PERIOD, len(lines) // 4) + 1)
    distances = np.array([np.square(views[:, n:] - views[:, :-n]).mean(axis=(1, 2)) for n in steps])
    ratios = (distances / distances[0]).min(axis=1)
    return int(steps[ratios.argmin()]) if ratios.min() < _CLOSER else 0


def _are_grouped(lines: Array) -> bool:
    """Whether the change from one line to the next rises and falls with some period."""
    spectra = np.linalg.norm(lines, axis=1)
    shapes = spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300)
    changes = np.linalg.norm(np.diff(shapes, axis=0), axis=1)
    for period in range(2, len(changes) // _FEWEST_GROUPS + 1):
        usual = [np.median(changes[start::period]) for start in range(period)]
        if max(usual) > _UNEVEN * min(usual) + _LEAST_CHANGE:
            return True
    return False


def spread_of(lines: Array, energies: Array) -> float:
    """Return how widely the energy lies around the middle line. The right order gathers it."""
    return float(np.square(lines - (lines.max() + 1) // 2) @ energies)
