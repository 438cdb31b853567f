"""The last check of a correction, on the k-space that it returns."""

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.measured import Measured, can_be_fitted
from napari_kspace.model.prediction import TIE, Prediction
from napari_kspace.physics.arrays import ComplexArray
from napari_kspace.physics.fourier import power

# No term makes signal. Ghosts that cancelled tissue, or a lost central line, give back less.
_MOST_ENERGY = 4.0


def harm(plane: Plane, kspace: ComplexArray, tick: Tick, *, is_scored: bool = False) -> str | None:
    """Say what is wrong with a corrected k-space, unless it `is_scored` already as it stands."""
    if not np.isfinite(kspace).all():
        return "it is not finite"
    if power(kspace).sum(dtype=float) > _MOST_ENERGY * power(plane.kspace).sum(dtype=float):
        return "it gains energy that the model does not explain"
    if is_scored or not can_be_fitted(plane):
        return None
    measured = Measured.of(plane)
    before, after = (Prediction.of(m, (), tick) for m in (measured, measured.holding(kspace)))
    return "it predicts hidden samples worse" if after.gain_over(before) < -TIE else None
