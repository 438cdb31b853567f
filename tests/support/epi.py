"""Echo-planar and multiband scans, made apart from the package."""

import struct

import numpy as np

from tests.support.files import twix_line
from tests.support.truth import fft, head, ifft, positions

RAMP, FLAT, DELAY, ADC = 50, 100, 20, 160
RAMPS = "".join(
    f'<ParamLong."{name}"> {{ {value} }}\n'
    for name, value in {
        "alRegridMode": 2,
        "alRegridRampupTime": RAMP,
        "alRegridFlattopTime": FLAT,
        "alRegridDelaySamplesTime": DELAY,
        "aflRegridADCDuration": ADC,
    }.items()
)


def on_ramps(images, shift=0.0):
    """Sample 32 times a line. The object is `shift` fields of view off centre."""
    fine, times = np.linspace(0, 200, 20001), DELAY + 5 * (np.arange(32) + 0.5)
    area = np.interp(times, fine, np.cumsum(np.minimum(np.minimum(fine, 200 - fine) / RAMP, 1)))
    places = (area - area[0]) * 31 / np.ptp(area) - 16
    steady = places[16] + (np.arange(32) - 16) * (places[16] - places[15])
    waves = np.exp(-2j * np.pi * np.outer(np.arange(-16, 16), places) / 32) / 32**0.5
    return fft(images, (-2,)) @ waves * np.exp(2j * np.pi * shift * (places - steady))


def train(kspace, lines=range(24), *, delay=0.0, drift=0.0, flags=(), mm=0.0, start=0, **fields):
    """Return twix blocks: three phase-correction lines, and then the lines, 2.5 ms apart.

    The two directions differ by a `delay`, and each echo turns by `drift` radians.
    """
    blocks = []
    for echo, line in enumerate([12, 12, 12, *lines]):
        is_reversed = echo % 2 == 0
        tilt = np.exp(1j * delay * (-1) ** is_reversed * (0.3 + np.arange(-16, 16) / 20))
        data = fft(ifft(kspace[:, line], (-1,)) * tilt, (-1,)) * np.exp(1j * drift * echo)
        marks = [*flags, *["PHASCOR"] * (echo < 3), *["REFLECT"] * is_reversed]
        block = bytearray(
            twix_line(
                data[:, ::-1] if is_reversed else data, line, marks, time=start + echo, **fields
            )
        )
        struct.pack_into("<f", block, 88, mm)
        blocks.append(bytes(block))
    return blocks


def ring_maps(shape, height=0.0, coils=8):
    """Coils in two rings, above and below a slice whose `height` is from -1 to 1."""
    y, x = positions(shape)
    number = np.arange(coils)[:, None, None]
    angle = 2 * np.pi * number / coils
    away = (y - 1.1 * np.sin(angle)) + 1j * (x - 1.1 * np.cos(angle))
    squared = np.abs(away) ** 2 + (height - 0.7 * (-1) ** number) ** 2
    return (0.6 * away + 0.3 * (height - 0.7 * (-1) ** number)) / (0.5 + squared) ** 1.5


def slices(count, shape=(24, 32), contrast=lambda image: image):
    """Return the (slice, coil, phase, read) k-space of unlike slices."""
    return np.array(
        [
            fft(contrast(head(shape, seed)) * ring_maps(shape, height))
            for seed, height in enumerate(np.linspace(-0.8, 0.8, count))
        ]
    )


def collapsed(kspace, bands, period, step=1, centre=0.0):
    """Sum the bands under a sawtooth of blips. The band `centre` lies at the isocentre."""
    lines = np.arange(kspace.shape[-2]) - kspace.shape[-2] // 2
    blips = ((lines // step + 1) % period - (period - 1) / 2) / period
    phases = np.exp(-2j * np.pi * np.outer(np.arange(bands) - centre, blips))
    groups = kspace.reshape(bands, -1, *kspace.shape[1:])
    return np.einsum("bl,bgcls->gcls", phases * (lines % step == 0), groups)
