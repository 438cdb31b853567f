"""What can be simulated. Every artifact is off by default."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_kspace.core.bands import MOST_BANDS
from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.options import Numbers, array_option, option
from napari_kspace.io.trace import read_trace
from napari_kspace.physics.arrays import Array

Ghosts = Literal[
    "none",
    "gaussian low-pass",
    "butterworth low-pass",
    "radial band-reject",
    "belt band-reject",
    "gaussian high-pass",
    "butterworth high-pass",
    "radial band-pass",
    "belt band-pass",
]
ALONG_PATHS = ("sampling", "readouts", "delays", "off_resonance")


@dataclass(frozen=True, kw_only=True)
class ArtifactOptions:
    """What `simulate` takes."""

    truncation: int = option(
        0,
        "The side of the central block of k-space that is kept. 0 keeps all.",
        unit="samples",
        limits=(0, 4096),
    )
    noise: float = option(
        0.0,
        "Deviation of the added complex Gaussian noise, as the root sum of squares over coils.",
        unit="times the signal",
        limits=(0, 10),
    )
    acceleration: int = option(1, "Keep one line in this many.", limits=(1, 16))
    partial_fourier: float = option(1.0, "The fraction of lines that is kept.", limits=(0.5, 1))
    motion: Literal["jerks", "periodic", "drift", "random"] = option(
        "jerks", "How translation, rotation and expansion vary over the scan."
    )
    translation: Numbers = option(
        (0.0, 0.0), "The largest shifts along the phase and read axes.", unit="pixels"
    )
    rotation: float = option(0.0, "The largest rotation.", unit="degrees", limits=(-45, 45))
    shots: int = option(
        1,
        "Interleaves the lines in this many shots, and keeps the object still within each.",
        limits=(1, 256),
    )
    still_coils: bool = option(
        False, "Keep the coils still while the object moves, as a scanner does. It takes longer."
    )
    ghosts: Ghosts = option("none", "The distortion transfer function of added ghosts.")
    breathing: float = option(
        0.0,
        "How far the body's wall toward the first rows rises with each breath.",
        unit="pixels",
        limits=(0, 64),
    )
    pulsation: float = option(
        0.0,
        "How much signal a vessel gains with each heartbeat.",
        unit="times the signal",
        limits=(0, 20),
    )
    spikes: int = option(
        0, "How many samples of each slice a spark hits, at random places.", limits=(0, 100)
    )
    spike_strength: float = option(
        0.1,
        "The amplitude of the stripes that each spike lays over the image.",
        unit="times the signal",
        limits=(0, 10),
        advanced=True,
    )
    zipper: float = option(
        0.0,
        "The amplitude in each sample of a steady tone, which fills one column of the image.",
        unit="times the signal",
        limits=(0, 1),
    )
    interference: float = option(
        0.0,
        "The amplitude of radio noise in a band of columns.",
        unit="times the signal",
        limits=(0, 10),
    )
    twitches: float = option(
        0.0,
        "The share of the lines, picked at random, for which the object has jumped by up to 3 % "
        "of the field of view and lost some of its phase.",
        limits=(0, 0.5),
    )
    offset: float = option(
        0.0,
        "A constant that the receiver adds to each sample, which makes a dot at the centre.",
        unit="times the signal",
        limits=(0, 1),
    )
    nyquist_ghost: float = option(
        0.0,
        "The phase between odd and even lines. The N/2 ghost is tan(phase / 2) of the object.",
        unit="radians",
        limits=(-3, 3),
    )
    shot_phase: float = option(
        0.0,
        "The deviation of a smooth phase that each shot has of its own, as in diffusion imaging.",
        unit="radians",
        limits=(0, 3),
    )
    bands: int = option(
        1,
        "Excites this many slices of a stack at once, with a CAIPI shift. The calibration lines "
        "become a reference scan.",
        limits=(1, MOST_BANDS),
    )
    sampling: Literal["cartesian", "radial", "golden", "spiral", "propeller"] = option(
        "cartesian",
        "The path of the readouts. golden has spokes at the golden angle. Off the grid, the coils "
        "always stay still.",
    )
    readouts: int | None = option(
        None,
        "How many spokes, spiral arms or blades. By default, enough to leave no gaps.",
        limits=(1, 4096),
    )
    delays: Numbers = option(
        (0.0, 0.0), "The gradient delays along the columns and the rows.", unit="samples"
    )
    off_resonance: float = option(
        0.0,
        "The height of a bump in the field, which blurs a scan with a trajectory.",
        unit="cycles in a readout",
        limits=(-10, 10),
    )
    wrap_around: float = option(
        0.0,
        "The share of the field of view that is missing along phase. What lay there folds in.",
        limits=(0, 0.75),
    )
    chemical_shift: float = option(
        0.0, "How far fat moves along the readout.", unit="pixels", limits=(-20, 20)
    )
    fat: Array | None = array_option(
        "The pixels that chemical_shift moves. By default, the object's outer layer.",
        dtype=np.bool_,
        axes=("phase", "read"),
    )
    breaths: float = option(
        18.0, "Breaths in one scan. Each has 2.3 heartbeats.", limits=(1, 1024), advanced=True
    )
    belt: bool = option(False, "Record the breathing in the scan, as a belt does.", advanced=True)
    vessel: Numbers | None = option(
        None,
        "The pulsating vessel's row, column and radius. By default, the abdomen phantom's aorta.",
        unit="pixels",
        advanced=True,
    )
    expansion: float = option(
        0.0,
        "The largest linear expansion about the centre.",
        unit="times the size",
        limits=(-0.5, 0.5),
        advanced=True,
    )
    modulation: float = option(
        0.0,
        "Depth of the periodic change in signal from motion through the slice.",
        limits=(0, 1),
        advanced=True,
    )
    cycles: float = option(
        8.0,
        "Periods in one scan, of periodic motion and of the modulation.",
        limits=(0, 1024),
        advanced=True,
    )
    ghost_offsets: Numbers | None = option(
        None,
        "Each ghost's place, toward higher rows. By default, 5/16 of the grid to either side.",
        unit="pixels",
        advanced=True,
    )
    calibration_lines: int = option(
        24, "Central lines that acceleration leaves in.", limits=(0, 4096), advanced=True
    )
    partial_echo: float = option(
        1.0, "The fraction of each readout that is kept.", limits=(0.5, 1), advanced=True
    )
    partition_truncation: int = option(
        0,
        "Of a 3D scan, the central partitions that are kept. 0 keeps all.",
        limits=(0, 4096),
        advanced=True,
    )
    partition_acceleration: int = option(
        1, "Of a 3D scan, keep one partition in this many.", limits=(1, 16), advanced=True
    )
    partition_partial_fourier: float = option(
        1.0,
        "Of a 3D scan, the fraction of partitions that is kept.",
        limits=(0.5, 1),
        advanced=True,
    )
    pattern: Literal["lattice", "caipirinha", "poisson disc"] = option(
        "lattice",
        "How a 3D scan's lines are spread. caipirinha shifts the partitions by one from line to "
        "line. poisson disc scatters as many lines at random, and keeps them apart.",
        advanced=True,
    )
    calibration_partitions: int | None = option(
        None,
        "Central partitions that have the calibration lines. By default, as many as there are of "
        "those, or all if only phase lines are skipped.",
        limits=(0, 4096),
        advanced=True,
    )
    elliptical: bool = option(
        False, "Leave out the corners of a 3D scan's phase and partition axes.", advanced=True
    )
    trace: Array | None = array_option(
        "A trace of your own, as refocus takes it. It adds to translation and rotation.",
        dtype=np.float64,
        axes=("line", "motion"),
        load=read_trace,
    )
    navigators: bool = option(
        False, "Take a navigator echo along each axis with every line.", advanced=True
    )
    seed: int = option(
        0, "Seeds the noise, the motion and the sampling.", limits=(0, 2**31 - 1), advanced=True
    )

    def __post_init__(self) -> None:
        self._check_trajectory()
        if self.pattern == "caipirinha" and self.partition_acceleration == 1:
            raise KspaceError("caipirinha shifts skipped partitions. Raise partition_acceleration.")
        if len(self.translation) != 2:
            raise KspaceError("translation takes two numbers, phase then read, as in 3,0.")
        if self.vessel is not None and (len(self.vessel) != 3 or self.vessel[2] <= 0):
            raise KspaceError("vessel takes a row, a column and a radius above 0, as in 148,128,5.")
        if self.shots > 1 and (self.breathing or self.pulsation):
            raise KspaceError("Breathing and pulsation are simulated line by line. Set shots to 1.")
        if self.shot_phase and self.shots == 1:
            raise KspaceError("shot_phase sets shots apart, but there is only one. Raise shots.")
        if self.belt and not self.breathing:
            raise KspaceError("belt records breathing, but there is none. Set breathing too.")
        if self.ghost_offsets is not None and self.ghosts == "none":
            raise KspaceError("ghost_offsets places ghosts, but there are none. Set ghosts too.")
        if self.ghost_offsets == ():
            raise KspaceError("ghost_offsets is empty. Give one offset for each ghost.")

    def _check_trajectory(self) -> None:
        if len(self.delays) != 2:
            raise KspaceError("delays takes two numbers, columns then rows, as in 1,-0.5.")
        if self.sampling == "cartesian" and any((self.readouts, *self.delays, self.off_resonance)):
            raise KspaceError("readouts, delays and off_resonance need a trajectory. Set sampling.")
