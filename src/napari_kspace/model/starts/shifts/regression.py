"""Fits sums of basis functions of time to a free correction, robustly."""

import numpy as np

from napari_kspace.model.starts.sharpness.lines import Lines
from napari_kspace.physics.arrays import Array

# Shares of the lines that are fitted in turn. Faster growth extrapolates further, and wraps sooner.
_REACHES = (0.12, 0.2, 0.3, 0.45, 0.7)
_LEAST_REACH = 4  # lines: fewer would hardly determine a wave's three weights


def regress(lines: Lines, free: Array, basis: Array, ridge: float = 1e-6) -> Array:
    """Return the (..., 2, function) weights of a (..., function, line) basis, for both axes.

    The fit is to the steps of phase between lines, in which errors do not add up. It widens from
    the centre, so that they unwrap. Cauchy weights halve the say of a line that is off by one
    radian, or by two pixels.
    """
    steps, distance = np.diff(basis * lines.phase_slope), np.abs(lines.offsets[1:])
    down, across = np.zeros((2, *basis.shape[:-2], 1, basis.shape[-2]))
    for share in _REACHES:
        inner = distance <= max(share * distance.max(), _LEAST_REACH)
        design = np.ascontiguousarray(steps[..., inner])
        for _ in range(2):
            rest = wrapped(np.diff(free[0])[inner] - down @ design)
            down += _solve(design, rest, lines.reliability[1:][inner] / (1 + rest**2), ridge)
    for _ in range(3):
        rest = free[1] - across @ basis
        across += _solve(basis, rest, lines.reliability / (1 + rest**2 / 4), ridge)
    return np.concatenate([down, across], axis=-2)


def on_both_axes(basis: Array) -> Array:
    """Turn (function, line) into (2 * function, 2, line) shifts, each along one axis."""
    return np.asarray(np.einsum("cl,ab->cabl", basis, np.eye(2)).reshape(-1, 2, basis.shape[1]))


def wrapped(angle: Array) -> Array:
    """Return the same angle between -pi and pi."""
    return np.asarray(angle - 2 * np.pi * np.round(angle / (2 * np.pi)))


def _solve(design: Array, target: Array, reliability: Array, ridge: float) -> Array:
    weighted = design * reliability
    normal = weighted @ design.swapaxes(-2, -1) + ridge * np.eye(design.shape[-2])
    return np.asarray(np.linalg.solve(normal, weighted @ target.swapaxes(-2, -1)).swapaxes(-2, -1))
