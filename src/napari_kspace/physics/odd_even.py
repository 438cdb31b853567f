"""The phase between the odd and even lines of EPI, found without reference lines.

Lines that were read in opposite directions differ by a phase p(x) along the readout. With a and b
the images of the two sets of lines, the polynomial p minimises

    sum(log(local mean of |a + exp(i p) b|^2))

over edge-filtered images. Edges are sparse even where the object fills the field of view, and a
ghost adds to them. The edges of each direction give an estimate, which is checked on the others.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.compression import compressed
from napari_kspace.physics.envelope import envelope
from napari_kspace.physics.fourier import (
    frequencies,
    to_image,
    to_kspace,
)

FEWEST_SAMPLES = 16
"""Along each axis."""

_COILS = 3  # virtual ones. All coils share the phase, so more add time and little evidence.
_SMOOTHING = 1.2  # pixels over which the edges' power is averaged. More steadies it, and blurs it.
_FLOOR = 1e-3  # of the mean power: keeps the logarithm finite in an empty background
# Log-likelihood. Neighbouring pixels share their noise, so a still scan can reach 10.
_LEAST_GAIN = 16.0
# Radians over the field of view: echoes up to six samples apart, in steps far below a peak's width.
_SLOPES = np.linspace(-40, 40, 401)


@dataclass(frozen=True)
class _Edges:
    """The local power of an edge image is ``mean + Re(cross exp(-i p))``, in (pixel, column)."""

    mean: Array
    cross: Array
    basis: Array
    """(power of x, column)."""

    @classmethod
    def of(cls, kspace: Array, is_reversed: BoolArray) -> "_Edges":
        first, second = (
            to_image(kspace * rows[:, np.newaxis]) for rows in (~is_reversed, is_reversed)
        )

        def local(values: Array) -> Array:
            smooth = scipy.ndimage.gaussian_filter(
                values, _SMOOTHING, axes=(1, 2), mode="wrap", radius=2
            )
            return np.asarray(smooth[:, ::2].reshape(-1, values.shape[-1]))

        mean = local(np.abs(first) ** 2 + np.abs(second) ** 2)
        return cls(
            mean + _FLOOR * mean.mean(), local(2 * first * second.conj()), _basis(mean.shape[1])
        )

    def cost(self, terms: Array) -> tuple[float, Array]:
        """Return the negative log-likelihood, and its gradient."""
        basis = self.basis[: len(terms)]
        turned = self.cross * np.exp(-1j * terms @ basis).astype(np.complex64)
        total = self.mean + turned.real
        cost = np.log(total / self.mean).sum(dtype=float)
        return float(cost), basis @ (turned.imag / total).sum(axis=0, dtype=float)

    def rough_line(self) -> Array:
        """Return the offset and slope that minimise the cost's second harmonic in p."""
        ratio = self.cross / (self.mean + np.sqrt(self.mean**2 - np.abs(self.cross) ** 2))
        match = np.exp(-2j * np.outer(_SLOPES, self.basis[1])) @ np.square(ratio).sum(axis=0)
        best = np.argmax(np.abs(match))
        return np.array([np.angle(match[best]) / 2, _SLOPES[best]])


def _fitted(edges: list[_Edges], start: Array) -> Array:
    def cost(terms: Array) -> tuple[float, Array]:
        costs, gradients = zip(*(part.cost(terms) for part in edges), strict=True)
        return sum(costs) / edges[0].mean.size, np.sum(gradients, axis=0) / edges[0].mean.size

    return np.asarray(scipy.optimize.minimize(cost, start, method="L-BFGS-B", jac=True, tol=1e-8).x)


def _agreed_terms(edges: list[_Edges]) -> Array | None:
    """Return the line or parabola that cross-validates between both edge images, if one does."""
    lines = [_fitted([part], part.rough_line()) for part in edges]
    bends = [_fitted([part], np.append(line, 0)) for part, line in zip(edges, lines, strict=True)]

    def held_out_gain(fits: list[Array]) -> float:
        pairs = zip(edges, fits[::-1], strict=True)
        return min(part.cost(np.zeros(2))[0] - part.cost(terms)[0] for part, terms in pairs)

    best = max(lines, bends, key=held_out_gain)
    return _fitted(edges, best[0]) if held_out_gain(best) > _LEAST_GAIN else None


def phase_between(
    kspace: ComplexArray, mask: BoolArray, part: tuple[slice, slice], is_reversed: BoolArray
) -> Array | None:
    """Return it for each column, if there is one. `part` picks evenly spaced lines."""
    kspace, basis, mask = compressed(kspace, _COILS), _basis(mask.shape[1]), mask[part]
    if (terms := _agreed_terms(_edges(kspace, mask, part, is_reversed))) is None:
        return None
    # Half a turn more gives the same image, moved by half the field of view.
    terms[0] -= np.pi * np.round(terms[0] / np.pi)
    # The edge filters assumed that both sets of lines have their echo in one place. Now they do.
    nearer = aligned(kspace, is_reversed, terms @ basis[: len(terms)])
    terms += _fitted(_edges(nearer, mask, part, is_reversed), 0 * terms)
    return np.asarray(terms @ basis[: len(terms)])


def _edges(
    kspace: ComplexArray, mask: BoolArray, part: tuple[slice, slice], is_reversed: BoolArray
) -> list[_Edges]:
    """Return those along the phase axis and those along the readout, of the measured `part`."""
    sizes = zip(kspace.shape[1:], part, strict=True)
    ramps = np.ix_(*(frequencies(size)[kept] / size for size, kept in sizes))
    flat = kspace[:, *part] / envelope(kspace[:, *part], mask) / (np.hypot(*ramps) + 1e-3)
    return [_Edges.of(flat * ramp, is_reversed[part[0]]) for ramp in ramps]


def aligned(kspace: ComplexArray, is_reversed: BoolArray, phase: Array) -> ComplexArray:
    """Move each set of lines half way to the other."""
    halves = np.exp(1j * np.outer(is_reversed - 0.5, phase))
    return to_kspace(to_image(kspace, (-1,)) * halves, (-1,))


def _basis(columns: int) -> Array:
    return np.asarray((frequencies(columns) / columns) ** np.arange(3)[:, np.newaxis])
