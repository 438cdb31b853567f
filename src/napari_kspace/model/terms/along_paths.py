"""What the terms of a scan with a trajectory share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.fit import Fit
from napari_kspace.model.measured import Measured
from napari_kspace.model.off_grid import MeasuredOffGrid
from napari_kspace.model.term import Term
from napari_kspace.physics.along_paths import PathTransform
from napari_kspace.physics.arrays import ComplexArray
from napari_kspace.physics.coils.whitening import mix

_MOMENTUM = 0.5  # with few readouts the image follows a wrong parameter, and steps are short
_STAGES = ((16, 8), (32, 8), (64, 4))  # cells across the disc, and the most steps on it
_SETTLED = 0.01  # in one step, as `PathTransform.distance_to` counts


class PathTerm(Term):
    """Its plane's `kspace` holds (coil, readout, sample)."""

    def removed(self, plane: Plane, others: Sequence[Term], tick: Tick) -> CorrectedPlane:
        fit = Fit.finished(MeasuredOffGrid.of(plane), [self, *others], tick)
        return CorrectedPlane(resampled(fit, others), plane.mask)


def settled(measured: Measured, terms: Sequence[Term], tick: Tick) -> list[Term]:
    """Fit the terms' parameters together, on ever larger discs."""
    fit = Fit(measured, terms, tick)
    for lines, steps in _STAGES:
        fit.use(lines)
        fit.step()
        for step in range(steps):
            before = fit.encoding.fourier
            fit.step(is_free=True, momentum=_MOMENTUM * (step > 0))
            after = fit.encoding.fourier
            if cast("PathTransform", after).distance_to(cast("PathTransform", before)) < _SETTLED:
                break
    return fit.terms


def displaced(encoding: Encoding, **changes: Any) -> Encoding:
    assert isinstance(encoding.fourier, PathTransform)
    return replace(encoding, fourier=replace(encoding.fourier, **changes))


def resampled(fit: Fit, terms: Sequence[Term]) -> ComplexArray:
    """Return the samples with other terms in place. Those that count keep their residual."""
    measured, coils = fit.measured, len(fit.maps)
    samples = measured.samples * fit.trusted
    samples[:coils] += fit.predicted_with(terms) * measured.mask - fit.state.predicted * fit.trusted
    return mix(np.linalg.inv(measured.mixing), samples)
