"""Tries starts for the factors until one explains the shots.

With coil maps, each shot can be unfolded alone. Without, all folds look alike, except at the ends
of the object along the readout, where it is too narrow to fold. So the fit starts there and takes
in column after column, each of which begins with the smooth continuation of those before it.
"""

from collections.abc import Iterator

import numpy as np

from napari_kspace.engine.method import Tick
from napari_kspace.model.starts.shots.factors import Factors
from napari_kspace.model.starts.shots.folded import Folded
from napari_kspace.physics.arrays import Array

# What a right model leaves at most. Less makes the search go on for longer.
_RIGHT, _EVEN = 2.5, 1.45
_NOISE = (
    1.2  # Maps can take up most of a ghost, so only a misfit this low shows that there is none.
)
_PROMISING = 0.6  # of the still model's misfit. If the first fit leaves more, the cause is another.
_ALIKE = 0.015  # Three fits whose residuals differ by less have found one solution.
_FREEDOM = 1.3  # by which free maps lower the residual, even where the known ones are right
_FIRST_COLUMNS = 5
_STEPS, _STEPS_PER_COLUMN = 12, 3
_MOST_ROUNDS = 10
_FIRST_HEIGHTS = (0.12, 0.18)  # of the field of view: how far the object's end may be off centre


def find_factors(
    folded: Folded, still: Array, reference: Array | None, tick: Tick
) -> Factors | None:
    """Take the sets of the scan's own coil images, and those of a scan whose shots agreed."""
    plain = Factors(folded)
    plain.take_maps_of(still)
    for _ in range(3):
        plain.step(phases=False)
    if plain.misfit < _NOISE:
        return None
    if reference is None:
        return _blind(plain, tick)
    known = Factors(folded)
    known.take_maps_of(reference)
    known.has_known_maps = True
    if _from_maps(known, tick).misfit < _NOISE and known.unevenness < 2 * _EVEN:
        return known
    # The reference may have ghosts of its own.
    blind = _blind(plain, tick)
    return known if blind is None or _FREEDOM * blind.error > known.error else blind


def _blind(plain: Factors, tick: Tick) -> Factors | None:
    best = _whole(_settled(plain.copy(), tick), tick)
    if best.misfit > _PROMISING * plain.misfit:
        return None
    errors = [best.error]
    for factors in _attempts(plain.folded, tick):
        best = min(best, factors, key=lambda own: own.error)
        errors.append(factors.error)
        is_confirmed = sum(error < (1 + _ALIKE) * best.error for error in errors) > 2
        is_stuck = len(errors) > 4 and best.error > _PROMISING * errors[0]
        if is_confirmed or is_stuck or (best.misfit < _RIGHT and best.unevenness < _EVEN):
            break
    return best


def _attempts(folded: Folded, tick: Tick) -> Iterator[Factors]:
    for height in _FIRST_HEIGHTS:
        for is_backward in (False, True):
            yield (grown := _grown(folded, height, is_backward, tick))
            yield _whole(_from_maps(grown.copy(), tick), tick)


def _grown(folded: Folded, height: float, is_backward: bool, tick: Tick) -> Factors:
    factors, count = Factors(folded), len(folded.samples)
    window = 2 * np.exp(-((folded.heights / height) ** 2)) + 1e-4
    factors.powers[:] = folded.sets(window[:, np.newaxis])
    for size in range(min(_FIRST_COLUMNS, count), count + 1):
        tick(0.0)
        part = slice(count - size, None) if is_backward else slice(size)
        if size > _FIRST_COLUMNS:
            new, last = (-size, 1 - size) if is_backward else (size - 1, size - 2)
            line = folded.images(factors.powers[[last]])
            wider = np.max([np.roll(line, by, axis=0) for by in range(-2, 3)], axis=0)
            factors.powers[[new]] = folded.sets(wider)
        for _ in range(_STEPS_PER_COLUMN if size > _FIRST_COLUMNS else _STEPS):
            factors.step(part)
    return _whole(_settled(factors, tick), tick)


def _whole(factors: Factors, tick: Tick) -> Factors:
    return _settled(factors, tick) if factors.make_whole() else factors


def _from_maps(factors: Factors, tick: Tick) -> Factors:
    factors.unfold_each_shot()
    return _settled(factors, tick)


def _settled(factors: Factors, tick: Tick) -> Factors:
    """Step for as long as that gains."""
    for _ in range(_MOST_ROUNDS):
        tick(0.0)
        before = factors.error
        for _ in range(_STEPS // 2):
            factors.step(gains=True)
        if (1 - _ALIKE) * before < factors.error <= before:
            break
    return factors
