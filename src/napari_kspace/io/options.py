"""The overrides of `read` and the choices of `write`."""

from dataclasses import dataclass
from typing import Literal

from napari_kspace.core.options import option
from napari_kspace.core.scan import Domain

Shift = Literal["none", "phase", "read", "all"]
Content = Literal["kspace", "image"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is guessed when it is None."""

    variable: str | None = option(
        None, "The array to read from a file that holds several. Join two parts as real+imag."
    )
    axes: str | None = option(
        None,
        "A name for each stored axis, as in coil,phase,read. Also partition, complex (real and "
        "imaginary parts), and any word for a stack, such as slice or echo.",
    )
    domain: Domain | None = option(None, "Whether the array holds k-space or images.")
    centred: bool | None = option(
        None,
        "Whether the array's origin is in its middle (take it as it is) or in its corner.",
    )
    shift: Shift | None = option(
        None, "The axes along which to move the image by half the field of view."
    )


@dataclass(frozen=True, kw_only=True)
class WriteOptions:
    """What to save, and whether to replace a file."""

    content: Content | None = option(
        None,
        "Whether to save complex k-space or the magnitude image. By default, a raw scan is saved "
        "as k-space and a correction as an image.",
    )
    overwrite: bool = option(False, "Replace the output if it exists.")
