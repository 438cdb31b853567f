"""What each raw format tells the line sorter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from napari_kspace.core.bands import Bands
from napari_kspace.core.repeats import REPEAT
from napari_kspace.physics.arrays import Array

COUNTERS = (REPEAT, "set", "repetition", "cardiac_phase", "echo", "slice")
"""Those that become axes, the outermost first."""

NOT_STATED = -1
"""For a centre that the file does not give."""

READOUT = np.dtype(
    [
        ("number", "i8"),  # what `Fetch` knows it by
        *((role, "?") for role in ("is_image", "is_reference", "is_noise", "is_navigator")),
        ("is_reference_navigator", "?"),  # a phase-correction line of the reference scan
        ("tracks_motion", "?"),  # an echo without phase encoding, between the lines
        ("is_feedback", "?"),  # it steers the scanner, and may see another place
        ("is_reversed", "?"),
        ("is_even", "?"),  # it is not sampled on the gradient's ramps, even if the image is
        ("has_low_gain", "?"),  # Siemens' raw-data correction applies
        *((name, "i4") for name in COUNTERS),
        *((name, "i4") for name in ("line", "partition", "average", "segment")),
        *((name, "i4") for name in ("centre_line", "centre_partition", "centre_sample")),
        *((name, "i4") for name in ("coils", "samples", "discard_pre", "discard_post")),
        ("shot", "i4"),  # from 1, where the format tells it
        ("time", "i8"),  # in ticks of any clock
        ("breathing", "f4"),  # a belt's signal at that time
        ("dwell", "f4"),
        ("off_centre", "f4"),  # mm along the readout, which a fixed frequency of the receiver undid
        ("position", "f4", 3),  # of the slice's centre: LPS, mm
        ("directions", "f4", (3, 3)),  # of slice, phase and read; zero if unknown
    ]
)
"""One row of the table of readouts, which is in time order."""

Fetch = Callable[[Array], Iterator[Array]]
"""Gives the (coil, sample) data of each of these rows, as stored."""


def low_gain_note(table: Array) -> list[str]:
    """For a file that lacks the correction factors. They do not matter if all lines need them."""
    is_marked = table["has_low_gain"][table["is_image"]]
    note = (
        f"{is_marked.sum():,} lines need Siemens' raw-data correction, but the file lacks its "
        "factors. If the image shows mostly edges, open the original twix file."
    )
    return [note] if is_marked.any() and not is_marked.all() else []


def with_phase(fetch: Fetch, turns: Callable[[Array], Array]) -> Fetch:
    """Turn each readout back, as centring the image on an offset along a phase axis needs."""

    def turned(rows: Array) -> Iterator[Array]:
        factors = np.exp(-2j * np.pi * turns(rows)).astype(np.complex64)
        return (data * factor for data, factor in zip(fetch(rows), factors, strict=True))

    return turned


def run_against_gradients(table: Array) -> None:
    """Turn the gradients' directions into those of the image, which runs the other way.

    That holds along each encoded axis for Siemens and Bruker, whose signal has the opposite sign.
    """
    is_3d = len(np.unique(table["partition"][table["is_image"]])) > 1
    table["directions"][:, 0 if is_3d else 1 :] *= -1


@dataclass(frozen=True)
class Trapezoid:
    """A readout gradient that is sampled on its ramps too. Times share any one unit."""

    ramp: float
    flat: float
    delay: float
    duration: float


@dataclass(frozen=True, kw_only=True)
class Encoding:
    """What the header claims, as (partition, phase, read). Zero means that it does not say."""

    matrix: tuple[int, int, int] = (0, 0, 0)
    """The grid, with oversampling and with any zero padding that the scanner would add."""
    fov: tuple[float, float, float] = (0, 0, 0)
    """Of that grid, in mm. For a 2D scan, the first is the slice's thickness."""
    displayed_fov: tuple[float, float] = (0, 0)
    displayed_depth: float = 0
    gradient: Trapezoid | None = None
    echo_train: int = 0
    tick: float = 0
    """Of the readouts' clock, in seconds."""
    echo_spacing: float = 0
    """In seconds."""
    is_mirrored: bool = False
    """Whether the image runs against the gradients, as in `run_against_gradients`."""
    bands: Bands | None = None
    band_distance: float = 0
    """Between the slices of a group, in mm."""
    is_exact: bool = False
    """Whether the readouts' places come from the gradients, and need no check."""
    may_be_unordered: bool = False
    """Whether the line counter may merely count the readouts."""

    def oversampling(
        self, is_3d: bool = False
    ) -> tuple[tuple[float, float] | None, float | None, list[str]]:
        """Return the displayed field of view and depth, and a note, where more is encoded."""
        encoded = np.array(self.fov)
        shown = np.minimum((self.displayed_depth * is_3d, *self.displayed_fov), encoded)
        # Headers round the two fields of view apart.
        is_cut = (shown > 0) & ~np.isclose(shown, encoded, rtol=0.005)
        depth, height, width = shown.tolist()
        in_plane = bool(is_cut[1:].any() and shown[1:].all())
        if not (in_plane or is_cut[0]):
            return None, None, []
        axes = slice(0 if is_cut[0] else 1, None)
        whole, part = (
            " x ".join(f"{mm:.4g}" for mm in own[axes])
            for own in (encoded, np.where(shown > 0, shown, encoded))
        )
        note = (
            f"It is oversampled: {whole} mm ({', '.join(('slice', 'phase', 'read')[axes])}) are "
            f"encoded, for a field of view of {part} mm. Saving with crop removes the rest."
        )
        return (height, width) if in_plane else None, depth if is_cut[0] else None, [note]
