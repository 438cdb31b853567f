"""Finds how the bands of a multiband scan were moved, from its reference scan.

Headers give the shift in no fixed unit, and do not say which band stays. At a low resolution, each
folded pixel y is taken to be Gaussian, with the covariance C that the coil images of the reference
give it once they are moved. The shift, and the phase that all bands share on each line of its
period, minimise

    sum(y' inverse(C) y + log det C)

That asks only for the coil weights and the outline, so the reference may have another contrast.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from napari_kspace.methods.sense.folding import Folding
from napari_kspace.methods.sense.lattice import Lattice
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.coils.ratio import low_resolution, taper
from napari_kspace.physics.fourier import frequencies, power

_LONGEST_PERIOD = 6  # lines, unless there are more bands
# Of the mean power. More forgives a reference that fits poorly, and tells shifts apart less well.
_MODEL_ERROR = 0.002
_ROUNDS = 20  # that settle the shared phases


@dataclass(frozen=True, eq=False)
class Group:
    """The centre of one group's k-space and of its references, in coils with white noise."""

    samples: ComplexArray
    """(coil, line, sample)."""
    references: ComplexArray
    """(band, coil, line, sample), on the same grid."""
    lattice: Lattice

    def fitted(self, step: Fraction) -> tuple[float, Array]:
        """Return the cost of a step in turns for each measured line, and the shared phases."""
        folding, shape = Folding(self.lattice, self.samples.shape[1:]), self.samples.shape[1:]
        moved = self.references * ramps(len(self.references), step / self.lattice.step, shape[0])
        columns = np.concatenate(
            [folding.encoding(low_resolution(r, folding.grid)) for r in moved], 1
        )
        columns = np.moveaxis(columns, (0, 1), (2, 3))
        covariance = columns @ columns.conj().mT / power(columns.T).sum(axis=0).mean()
        covariance += _MODEL_ERROR * np.eye(len(self.samples), dtype=np.float32)
        places = period_places(self.lattice, shape[0], step.denominator)[:, np.newaxis]
        parts = np.stack(
            [
                folding.fold(folding.lines(self.samples * taper(shape) * (places == place)))
                for place in range(step.denominator)
            ]
        )
        parts = np.moveaxis(parts, (1, 0), (2, 3)) / np.sqrt(power(parts.sum(axis=0)).mean())
        form = (parts.conj().mT @ np.linalg.solve(covariance, parts)).sum(
            axis=(0, 1), dtype=complex
        )
        phases = _least_phases(form)
        cost = (phases.conj() @ form @ phases).real + np.linalg.slogdet(covariance)[1].sum()
        return float(cost), phases / phases[0]


def likeliest_step(groups: Sequence[Group]) -> Fraction:
    """Return the turns by which each further band's phase advances from line to measured line."""
    periods = range(1, max(_LONGEST_PERIOD, len(groups[0].references)) + 1)
    steps = sorted({Fraction(turns, period) for period in periods for turns in range(period)})
    best = min(steps, key=lambda step: sum(group.fitted(step)[0] for group in groups))
    return best - (best > 0.5)


def ramps(bands: int, shift: Fraction | float, lines: int) -> ComplexArray:
    """Return the (band, 1, line, 1) factors that move each band by `shift` more than the last."""
    turns = float(shift) * np.outer(np.arange(bands), frequencies(lines))
    return np.exp(-2j * np.pi * turns).astype(np.complex64)[:, np.newaxis, :, np.newaxis]


def period_places(lattice: Lattice, lines: int, period: int) -> Array:
    """Return each line's place in a period of measured lines."""
    return np.asarray((frequencies(lines) - lattice.offset) // lattice.step % period)


def _least_phases(form: Array) -> Array:
    """Minimise ``z' form z`` over numbers of magnitude 1, from each exact ramp in turn."""
    size, others = len(form), form - np.diag(form.diagonal())
    starts = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size)
    for _ in range(_ROUNDS * (size > 1)):
        for place in range(size):
            starts[place] = -np.exp(1j * np.angle(others[place] @ starts))
    return np.asarray(
        starts[:, np.einsum("as,ab,bs->s", starts.conj(), form, starts).real.argmin()]
    )
