"""Motion written apart from the package."""

import numpy as np

from tests.support.truth import nrmse, rss


def shifted(kspace, down, across):
    """Move the object by each line's pixels toward higher rows and columns."""
    rows, columns = ((np.arange(n) - n // 2) / n for n in kspace.shape[-2:])
    turns = (rows * down)[:, None] + np.outer(across + 0 * rows, columns)
    return kspace * np.exp(-2j * np.pi * turns)


def jerks(lines):
    """(2, time) shifts that are zero in the middle."""
    time = np.arange(lines) / lines
    return np.array(
        [-3.0 * (time < 0.35) + 4.5 * (time > 0.66), 2.0 * (time < 0.35) - 3 * (time > 0.66)]
    )


def wave(lines, pixels, cycles):
    return pixels * np.cos(2 * np.pi * cycles * (np.arange(lines) - lines // 2) / lines)


def best_shift(kspace, truth):
    """Find the shift of the whole image that brings k-space nearest to the truth's."""
    cross = (truth * kspace.conj()).sum(axis=0)
    moves = np.arange(-12, 12, 0.02)
    rows, columns = (
        np.exp(2j * np.pi * np.outer(moves, np.arange(n) - n // 2) / n) for n in cross.shape
    )
    match = np.abs(rows @ (cross / np.sqrt(np.abs(cross) + 1e-30)) @ columns.T)
    return moves[list(np.unravel_index(match.argmax(), match.shape))]


def registered_error(kspace, truth):
    kspace = np.asarray(kspace)
    return nrmse(rss(shifted(kspace, *best_shift(kspace, truth))), rss(truth))


def error_left(result, truth):
    before, after = (registered_error(s.kspace, truth) for s in (result.source, result.scan))
    return after / before
