"""The drift of the scanner's frequency, which moves the frames of an EPI series along phase.

Phase-correction lines that are two echoes apart ran the same way, so their phases differ only by
the frequency (Pfeuffer et al. 2002). All slices of a frame share one estimate.
"""

import numpy as np

from napari_kspace.io.raw.assembly import Grid
from napari_kspace.io.raw.stacking import groups_of
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import frequencies


class Drift:
    """Each frame's phase for each line of k-space, against the first frame."""

    def __init__(self, image: Array, navigators: Array, grid: Grid, step: float) -> None:
        """Take the lines by which the echo train advances with each echo."""
        trains = np.searchsorted(np.sort(image["number"]), navigators["number"])
        is_pair = trains[:-2] == trains[2:]
        for name in ("is_reversed", "slice", "repetition"):
            is_pair &= navigators[name][:-2] == navigators[name][2:]
        self._navigators, self._grid, self._step = navigators, grid, step
        firsts = np.flatnonzero(is_pair)
        self._pairs = groups_of(firsts, navigators["repetition"][firsts])
        self._found: dict[int, float] = {}
        self._start = self._products(min(self._pairs)) if self.is_measured else {}

    @property
    def is_measured(self) -> bool:
        return len(self._pairs) > 1

    @property
    def note(self) -> str:
        pixels = abs(self._per_line(max(self._pairs))) * self._grid.shape[1] / (2 * np.pi)
        return (
            "The drift along phase was removed, as the phase-correction lines show it: "
            f"{pixels:.2f} pixels by the last frame."
        )

    def undoing(self, repetition: int) -> Array:
        """Return the (phase, 1) factors that put a frame back."""
        phase = self._per_line(repetition) * frequencies(self._grid.shape[1])
        return np.asarray(np.exp(-1j * phase), np.complex64)[:, np.newaxis]

    def _per_line(self, repetition: int) -> float:
        if repetition not in self._found:
            total = sum(
                product * np.exp(-1j * np.angle(self._start[number]))
                for number, product in self._products(repetition).items()
                if number in self._start
            )
            self._found[repetition] = float(np.angle(total)) / 2 / self._step
        return self._found[repetition]

    def _products(self, repetition: int) -> dict[int, complex]:
        """Return, for each slice, the later lines times the conjugates of the earlier ones."""
        firsts = self._pairs.get(repetition, np.zeros(0, int))
        earlier, later = (self._grid.lines(self._navigators[firsts + by]) for by in (0, 2))
        numbers = self._navigators["slice"][firsts].tolist()
        products = dict.fromkeys(numbers, 0j)
        for number, first, second in zip(numbers, earlier, later, strict=True):
            products[number] += complex(np.vdot(first.astype(complex), second))
        return products
