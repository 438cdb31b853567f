"""The overrides of `read` and the choices of `write`."""

from dataclasses import dataclass
from typing import Literal

from napari_kspace.core.bands import MOST_BANDS
from napari_kspace.core.off_grid import SIZES
from napari_kspace.core.scan import Encoding
from napari_kspace.engine.options import option

Shift = Literal[
    "none", "phase", "read", "all", "partition", "phase,partition", "read,partition",
    "phase,read,partition",
]  # fmt: skip
StoredDomain = Literal["kspace", "image", "hybrid"]
Content = Literal["kspace", "image", "complex", "phase"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is guessed when it is None."""

    variable: str | None = option(
        None, "The array to read from a file that holds several. Join two parts as real+imag."
    )
    sensor_variables: str | None = option(
        None,
        "Further variables that hold the signals of sensing coils, as in noise1,noise2 or noise*. "
        "They become the last channels, with which repair cancels interference.",
    )
    measurement: int | None = option(
        None,
        "The measurement, encoding or series to read from a file that holds several, from 0.",
        limits=(-1000, 100_000),
    )
    axes: str | None = option(
        None,
        "A name for each stored axis, as in coil,phase,read. Also partition, complex (real and "
        "imaginary parts), and any word for a stack, such as slice or echo. For DICOM and other "
        "images: phase,read or read,phase, as rows and columns. For NIfTI also three names for "
        "its axes k, j and i, as in phase,read,slice.",
    )
    domain: StoredDomain | None = option(
        None,
        "Whether the array holds k-space, images, or k-space transformed along read (hybrid).",
    )
    centred: bool | None = option(
        None,
        "Whether the array's origin is in its middle (take it as it is) or in its corner. For "
        "raw data: whether to follow the header's centre, even if the signal peaks elsewhere.",
    )
    shift: Shift | None = option(
        None,
        "The axes along which to move the image by half the field of view. For raw data, all means "
        "phase and read.",
    )
    sequence: str | None = option(
        None,
        "The Pulseq .seq file of a twix or ISMRMRD scan. By default, the one beside it with the "
        "same name.",
    )
    trajectory: str | None = option(
        None,
        "Where the samples of a radial, spiral or PROPELLER scan lie: a file, a variable's name, "
        "or spokes that are even over 180 degrees (radial), over 360 (radial360), or at the golden "
        "angle (golden).",
    )
    matrix: int | None = option(
        None,
        "The pixels across the image of a scan with a trajectory. More widen the field of view.",
        limits=SIZES,
    )
    encoding: Encoding | None = option(
        None,
        "For images that do not say: whether each slice was excited alone (2d), or all were "
        "encoded together (3d).",
    )
    multiband: int | None = option(
        None,
        "How many slices were excited at once, for a multiband scan whose file does not say so.",
        limits=(1, MOST_BANDS),
    )


@dataclass(frozen=True, kw_only=True)
class WriteOptions:
    """What to save, and whether to replace a file."""

    content: Content | None = option(
        None,
        "What to save: k-space, the magnitude image, or the coil-combined complex image or its "
        "phase. By default, a raw scan is saved as k-space and a correction as an image.",
    )
    crop: bool = option(
        False, "Cut an oversampled image, or its k-space, down to the displayed field of view."
    )
    overwrite: bool = option(False, "Replace the output if it exists.")
