"""Predicts samples of k-space from all others, as the likeliest under the coils' local model.

Minimises ``sum(x' inv(S) x)`` over the pixels of the coil images x, by changing only the unknown
samples. S is the coil covariance of each pixel's block, and is estimated again in each round.
"""

import numpy as np

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.compression import compression
from napari_kspace.physics.coils.whitening import mix
from napari_kspace.physics.consistency import CoilModel, even_parts
from napari_kspace.physics.envelope import envelope
from napari_kspace.physics.solvers import Report, conjugate_gradients, no_report

_MOST_COILS = 12  # virtual coils. The rest of a refilled sample is left at zero.
# The power of the envelope that k-space is divided by in each round. Flat k-space keeps the
# ghosts of the missing samples out of the first models, and a steeper one then fits the centre.
_FLATTENING = (1.0, 1.0, 0.7, 0.5, 0.3, 0.15, 0.0)
_STEPS = 5  # of conjugate gradients in each round: more fit that round's model more closely


def refilled(
    kspace: ComplexArray, mask: BoolArray, wanted: BoolArray, report: Report = no_report
) -> ComplexArray:
    """Return (coil, phase, read) k-space whose `wanted` samples follow from the rest of `mask`."""
    known, result = mask & ~wanted, kspace * ~wanted
    axes = compression(kspace[:, known], _MOST_COILS)
    for part in even_parts(mask | wanted):
        if wanted[part].any() and known[part].any():
            virtual = mix(axes, kspace[:, *part] * known[part])
            for done, flattening in enumerate(_FLATTENING):
                report(done / len(_FLATTENING))
                scale = envelope(virtual, known[part]) ** flattening
                virtual = likeliest(virtual / scale, ~known[part]) * scale
            np.copyto(result[:, *part], mix(axes.conj().T, virtual), where=wanted[part])
    return result


def likeliest(kspace: Array, free: BoolArray) -> Array:
    """Fit the model to k-space, and move its `free` samples toward their likeliest values."""
    model = CoilModel.of(kspace)
    covariance = np.linalg.inv(model.precision.mean(axis=(0, 1)))
    change = conjugate_gradients(
        lambda samples: model(samples) * free,
        model(kspace) * free,
        steps=_STEPS,
        precondition=lambda samples: mix(covariance, samples),
    )
    return np.asarray(kspace - change)
