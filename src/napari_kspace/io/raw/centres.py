"""Checks the centre of k-space that a header claims against where the signal peaks."""

from dataclasses import dataclass

import numpy as np

from napari_kspace.io.peaks import has_clear_peak, peak_of
from napari_kspace.io.raw.assembly import Grid, kept_samples
from napari_kspace.io.raw.readouts import NOT_STATED
from napari_kspace.io.raw.stacking import Stacking
from napari_kspace.physics.arrays import Array, Shape

_MOST_READOUT_KINDS = 4  # each takes the reading of a plane
# Field errors and motion move the peak by up to this share of the span, or this many samples, and
# that is no fault of the header. On a short axis, a move beyond the last share is still noted.
_SLACK_SHARE, _SLACK_SAMPLES, _NOTED_SHARE = 0.06, 3, 0.1
_NEARLY_FULL = 0.9  # of the fullest plane's readouts. With fewer, a plane was probably cut short.


@dataclass(frozen=True)
class CentreCheck:
    """Corrects the centres in a table of readouts. Its methods return notes."""

    grid: Grid
    matrix: Shape
    trust_header: bool

    def correct(self, rows: Array, probe: Array | None = None) -> list[str]:
        """Judge by the readouts of one plane: `probe`, or else a typical one."""
        probe = typical_plane(rows) if probe is None else probe
        energies, notes = self._energies(probe), []
        for name, size in zip(("partition", "line"), self.matrix, strict=False):
            counts = np.maximum(np.bincount(probe[name]), 1)
            profile = np.sqrt(np.bincount(probe[name], energies.sum(axis=1)) / counts)
            claimed = int(probe[f"centre_{name}"][0])
            stated = claimed if claimed != NOT_STATED else (int(rows[name].max()) + 1) // 2
            found, more = self._judged(name, profile, stated, size, claimed != NOT_STATED)
            rows[f"centre_{name}"] += found - claimed
            notes += more
        if not np.ptp(rows["partition"]):
            rows["centre_partition"] = rows["partition"]
        kinds = np.unique(rows[["is_reversed", "centre_sample", "samples"]], return_counts=True)
        if len(kinds[0]) == 1:
            return notes + self._correct_samples(rows, np.ones(len(rows), bool), energies)
        return notes + self._correct_mixed_samples(rows, probe, kinds[0][np.argsort(-kinds[1])])

    def _correct_mixed_samples(self, rows: Array, probe: Array, kinds: Array) -> list[str]:
        """Judge each direction and length of readout, such as a bipolar scan's echoes, alone."""
        masks = [
            rows[list(kinds.dtype.names or ())] == kind for kind in kinds[:_MOST_READOUT_KINDS]
        ]
        notes = []
        for chosen in masks:
            if rows["is_reversed"][chosen][0]:
                self._count_after_the_flip(rows, chosen)
        # EPI's two directions must stay aligned.
        is_interleaved = len(np.unique(probe["is_reversed"])) == 2
        for chosen in [np.ones(len(rows), bool)] if is_interleaved else masks:
            notes += self._correct_samples(
                rows, chosen, self._energies(typical_plane(rows[chosen]))
            )
        return list(dict.fromkeys(notes))

    def _count_after_the_flip(self, rows: Array, chosen: Array) -> None:
        """Files differ in the end from which they count a reversed readout's centre."""
        claimed, samples = rows[chosen][["centre_sample", "samples"]][0].tolist()
        mirrored = samples - 1 - claimed
        if not 0 < claimed < samples - 1 or abs(mirrored - claimed) <= 3:
            return
        profile = np.sqrt(self._energies(typical_plane(rows[chosen])).sum(axis=0))
        if _is_usable(profile) and abs((peak := peak_of(profile)) - mirrored) < abs(peak - claimed):
            rows["centre_sample"][chosen] = mirrored

    def _correct_samples(self, rows: Array, chosen: Array, energies: Array) -> list[str]:
        claimed, samples = rows[chosen][["centre_sample", "samples"]][0].tolist()
        stated = claimed if claimed != NOT_STATED else samples // 2
        profile = np.sqrt(energies.sum(axis=0))
        found, notes = self._judged(
            "sample", profile, stated, self.matrix[2], claimed != NOT_STATED
        )
        rows["centre_sample"][chosen] += found - claimed
        return notes

    def _judged(
        self, name: str, profile: Array, claimed: int, size: int, is_stated: bool
    ) -> tuple[int, list[str]]:
        if not _is_usable(profile):
            return claimed, []
        measured = np.flatnonzero(profile)
        first, stop = int(measured[0]), int(measured[-1]) + 1
        span, is_clear = stop - first, has_clear_peak(profile)
        is_plausible = first < claimed < stop - 1
        peak = peak_of(profile) if is_clear else claimed if is_plausible else first + span // 2
        slack = max(_SLACK_SAMPLES, _SLACK_SHARE * span)
        start = f"The header puts the centre at {name} {claimed}, but"
        if abs(peak - claimed) <= slack and (is_plausible or is_clear):
            is_odd = is_stated and abs(peak - claimed) > max(1, _NOTED_SHARE * span)
            return claimed, [
                f"{start} the signal peaks at {peak}. The header was followed."
            ] * is_odd
        # Partial Fourier leaves one end of the matrix whole.
        usual = [first + span // 2, *[first + size // 2, stop - (size + 1) // 2] * (size > span)]
        nearest = min(usual, key=lambda at: abs(at - peak))
        found = nearest if abs(peak - nearest) <= max(2, slack / 2) else peak
        if self.trust_header:
            return claimed, [
                f"{start} the data show it at {found}. It was followed, as asked."
            ] * is_stated
        if not is_stated:
            return found, [f"The file names no centre {name}. The data show it at {found}."]
        return found, [
            f"{start} the data show it at {found}, which was used. "
            "Set centred to follow the header."
        ]

    def _energies(self, rows: Array) -> Array:
        """Return (readout, sample), summed over the coils."""
        energies = np.zeros((len(rows), rows["samples"].max()))
        kept = zip(self.grid.lines(rows), *kept_samples(rows), strict=True)
        for energy, (data, start, stop) in zip(energies, kept, strict=True):
            energy[start:stop] = np.square(np.abs(data[:, start:stop]), dtype=float).sum(axis=0)
        return energies


def typical_plane(rows: Array) -> Array:
    """Return the readouts of a middle one among the fullest planes."""
    planes = Stacking.of(rows).split(rows).values()
    fullest = max(map(len, planes))
    candidates = [plane for plane in planes if len(plane) > _NEARLY_FULL * fullest]
    return candidates[len(candidates) // 2]


def _is_usable(profile: Array) -> bool:
    return bool(np.count_nonzero(profile) >= 4 and np.isfinite(profile).all())
