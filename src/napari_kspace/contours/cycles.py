"""The best closed path across a fan of rays, by dynamic programming."""

import numpy as np

from napari_kspace.core.arrays import Array


def best_cycles(gain: Array) -> Array:
    """Choose from (ray, fan, radius) a steady radius of high gain for each (ray, fan)."""
    rays, fans, radii = gain.shape
    moves = np.arange(-4, 5)
    sources = (np.arange(radii) + moves[:, np.newaxis]).clip(0, radii - 1)
    cost = 0.005 * np.abs(gain).max() * moves[:, np.newaxis] ** 2
    total, choices = np.zeros((fans, radii)), []
    # Of two laps, the middle one no longer depends on where the path starts and ends.
    for ray in range(2 * rays):
        reached = total[:, sources] - cost
        choices.append(reached.argmax(axis=1))
        total = reached.max(axis=1) + gain[ray % rays]
    path, at = np.zeros((rays, fans), int), total.argmax(axis=1)
    for ray in range(2 * rays - 1, rays // 2 - 1, -1):
        path[ray % rays] = at
        at = sources[choices[ray][np.arange(fans), at], at]
    return path
