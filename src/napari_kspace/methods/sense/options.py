"""The options that the SENSE methods share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from napari_kspace.engine.array_options import REFERENCE_AXES, load_npy
from napari_kspace.engine.options import array_option, option
from napari_kspace.io.reading import read, read_kspace
from napari_kspace.physics.arrays import Array
from napari_kspace.physics.fourier import to_image


def _maps_in(path: Path) -> Array:
    if path.suffix.lower() == ".npy":
        return load_npy(path)
    maps = to_image(np.asarray(read(path, domain="image", centred=True).kspace))
    # The transforms leave rounding errors where the maps were zero.
    strength = np.abs(maps).max(axis=-3, keepdims=True)
    return np.asarray(maps * (strength > 1e-5 * strength.max()))


@dataclass(frozen=True, kw_only=True)
class CalibrationOptions:
    """What every method takes."""

    virtual_coils: int | None = option(
        None,
        "How many combinations of the coils to unfold with. By default, more than 16 coils are "
        "compressed to 16. The result has all coils.",
        limits=(2, 128),
        advanced=True,
    )
    calibration: Array | None = array_option(
        "A separate reference scan of the same field of view, as a scan file or its centred "
        "k-space. By default, the scan's own reference or its central lines.",
        dtype=np.complex64,
        axes=REFERENCE_AXES,
        load=read_kspace,
    )


@dataclass(frozen=True, kw_only=True)
class CoilOptions(CalibrationOptions):
    """What the methods with coil maps take."""

    estimator: Literal["espirit", "ratio"] = option(
        "espirit",
        "How coil maps are estimated: by ESPIRiT, or as each low-resolution coil image over their "
        "root sum of squares.",
        advanced=True,
    )
    maps: Array | None = array_option(
        "Coil maps to use in place of estimated ones, at any scale and zero outside the object: "
        "a .npy file, or another file of coil images such as BART's.",
        dtype=np.complex64,
        axes=("coil", "phase", "read"),
        load=_maps_in,
    )
    support: Array | None = array_option(
        "Where the unfolded object may lie. On a slice where it is empty, and by default, it is "
        "found from the calibration.",
        dtype=np.bool_,
        axes=("phase", "read"),
    )
    background: Array | None = array_option(
        "A region outside the object in which to measure the noise. By default, the noise scan is "
        "used, or else an estimate.",
        dtype=np.bool_,
        axes=("phase", "read"),
    )


@dataclass(frozen=True, kw_only=True)
class PriorOptions(CoilOptions):
    """What the non-iterative methods with a prior take."""

    weight: float | None = option(
        None,
        "The weight of the prior, where a fully sampled scan's data would weigh 1. More gives "
        "less noise and more blur. By default it follows from the signal-to-noise ratio.",
        limits=(0, 100),
    )
