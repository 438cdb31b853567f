"""The settings in a Siemens protocol. Nothing about the patient is read."""

import re

import numpy as np

from napari_kspace.core.bands import stated_bands
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.protocol import PROTON_HZ_PER_TESLA, Fields, header_of, protocol_of
from napari_kspace.io.raw.physiology import SIEMENS_TICK
from napari_kspace.io.raw.readouts import Encoding, Trapezoid
from napari_kspace.io.refusals import NO_TRAJECTORY
from napari_kspace.physics.arrays import Array

_TRAJECTORIES = {2: "radial", 4: "spiral", 8: "BLADE"}
_TRAPEZOIDAL = 2
_INVERSIONS = (1, 2)  # of the slice, and of the whole volume
_MOST_ECHOES = 128
_SETTING = r"^([a-z][\w.\[\]]+)[ \t]*=[ \t]*(\S+)"
# A coil element's name, its scale for the transform, and the two parts of its correction factor.
_COIL = r'\{\s*\{\s*"[^"]*"\s*\}' + 3 * r"\s*\{\s*([-+.\deE]*)\s*\}" + r"\s*\}\s*"


class Protocol:
    """Looks values up in a measurement's text header."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._settings = dict(re.findall(_SETTING, text, re.MULTILINE))

    @property
    def header(self) -> Fields:
        return header_of({n: v for n, v in self._settings.items() if "__attribute__" not in n})

    def described(self, lines: int = 1, columns: int = 1) -> Fields:
        """Return `Scan.protocol`, for a plane with this many measured lines and columns."""
        field = (
            self._parameter("flMagneticFieldStrength")
            or self.setting("sProtConsistencyInfo.flNominalB0")
            or self.setting("sTXSPEC.asNucleusInfo[0].lFrequency") / PROTON_HZ_PER_TESLA
        )
        if self.is_pulseq:
            return protocol_of(sequence="Pulseq", field_strength_t=field)
        echoes = range(min(int(self.setting("lContrasts")) or 1, _MOST_ECHOES))
        is_inverted = self.setting("sPrepPulses.ucInversion") in _INVERSIONS
        return protocol_of(
            sequence=re.split(r"[\\/]", self._settings.get("tSequenceFileName", "").strip('"'))[-1],
            field_strength_t=field,
            repetition_time_ms=self.setting("alTR[0]") / 1e3,
            echo_times_ms=[self.setting(f"alTE[{echo}]") / 1e3 for echo in echoes],
            inversion_time_ms=is_inverted * self.setting("alTI[0]") / 1e3,
            flip_angle_deg=self.setting("adFlipAngleDegree[0]"),
            bandwidth_hz_per_pixel=self.dwell and 1e9 / (self.dwell * columns),
            # Single-shot EPI leaves its factor at whatever it was.
            echo_train_length=min(
                lines, max(self.setting(f"sFastImaging.l{n}Factor") for n in ("Turbo", "EPI"))
            ),
        )

    @property
    def dwell(self) -> float:
        return self.setting("sRXSPEC.alDwellTime[0]")

    @property
    def is_pulseq(self) -> bool:
        """Pulseq plays its own sequence, of which the protocol knows little."""
        return bool(re.search(r"tSequenceFileName\s*=.*pulseq", self.text, re.IGNORECASE))

    @property
    def xa_version(self) -> int:
        """The number of the XA software, or 0 for an older line."""
        return int(next(iter(re.findall(r"syngo MR XA(\d\d\d?)", self.text)), 0))

    @property
    def is_adjustment(self) -> bool:
        return bool(re.search(r"t(Protocol|SequenceFile)Name\s*=.*Adj\w*CoilSens", self.text))

    def correction_factors(self, coils: int) -> Array | None:
        """Return each coil's factor for the lines that were received at a lower gain."""
        for section in self.text.split('"CoilSelectInfo">')[1:]:
            listing = re.search(f"(?:{_COIL})+", section[:65536])
            found = re.findall(_COIL, listing[0]) if listing else []
            factors = [complex(float(real or 0), float(other or 0)) for _, real, other in found]
            if len(factors) == coils and all(factors):
                return np.array(factors, np.complex64)
        return None

    def setting(self, name: str) -> float:
        return _number(self._settings.get(name, ""))

    def encoding(self, is_3d: bool, bands: int | None) -> Encoding:
        if kind := _TRAJECTORIES.get(int(self.setting("sKSpace.ucTrajectory"))):
            raise KspaceError(
                f"Its trajectory is {kind}, which the file does not store. {NO_TRAJECTORY}"
            )
        base = self.setting("sKSpace.lBaseResolution")
        thickness, height, width = (
            self.setting(f"sSliceArray.asSlice[0].d{name}")
            for name in ("Thickness", "PhaseFOV", "ReadoutFOV")
        )
        if self.is_pulseq or not base * width:
            return Encoding(
                fov=(thickness, height, width),
                may_be_unordered=self.is_pulseq,
                tick=SIEMENS_TICK,
                bands=stated_bands(bands or 1),
            )
        divisor = self.setting("sSliceAcceleration.lFOVShiftFactor")
        slab, phase = (
            1 + self.setting(f"sKSpace.d{name}OversamplingForDialog") for name in ("Slice", "Phase")
        )
        read = self._parameter("flReadoutOSFactor") or 2
        # The scanner pads a lower phase resolution to square pixels.
        lines = max(self.setting("sKSpace.lPhaseEncodingLines"), base * phase * height / width)
        partitions = max(
            self.setting("sKSpace.lPartitions"), slab * self.setting("sKSpace.lImagesPerSlab")
        )
        return Encoding(
            matrix=(round(partitions) if is_3d else 1, round(lines), round(read * base)),
            fov=(thickness * (slab if is_3d else 1), phase * height, read * width),
            displayed_fov=(height, width),
            displayed_depth=thickness,
            gradient=self._gradient(),
            tick=SIEMENS_TICK,
            echo_spacing=self._parameter("lEchoSpacing") / 1e6,
            is_mirrored=True,
            bands=stated_bands(
                bands or self.setting("sSliceAcceleration.lMultiBandFactor"),
                1 / divisor if divisor > 1 else 0,
            ),
        )

    def encoding_off_grid(self) -> Encoding:
        base = 0 if self.is_pulseq else round(self.setting("sKSpace.lBaseResolution"))
        thickness, width = (
            self.setting(f"sSliceArray.asSlice[0].d{name}") for name in ("Thickness", "ReadoutFOV")
        )
        return Encoding(matrix=(1, base, base), fov=(thickness, width, width))

    def _gradient(self) -> Trapezoid | None:
        if self._parameter("alRegridMode") != _TRAPEZOIDAL:
            return None
        names = ("alRegridRampupTime", "alRegridFlattopTime", "alRegridDelaySamplesTime")
        return Trapezoid(*map(self._parameter, (*names, "aflRegridADCDuration")))

    def _parameter(self, name: str) -> float:
        """Return the first number of an XProtocol entry."""
        pattern = rf'<Param\w+\."{name}">\s*\{{\s*(?:<\w+>\s*\S+\s*)*([-+.\deE]+)'
        return next(filter(None, map(_number, re.findall(pattern, self.text))), 0.0)


def _number(word: str) -> float:
    try:
        value = float.fromhex(word) if word.startswith("0x") else float(word)
    except (ValueError, OverflowError):
        return 0.0
    return value if 0 <= value < 2**31 else 0.0
