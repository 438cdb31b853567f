"""Ramps, reference scans, series and averages of echo-planar scans."""

import json

import nibabel
import numpy as np
import pytest

import napari_kspace as nk
from tests.support import epi
from tests.support.files import (
    KSPACE,
    mrd_header,
    readout,
    readouts,
    twix_lines,
    write_mrd,
    write_twix,
)
from tests.support.truth import complex_noise, fft, head, ifft, nrmse, positions, rss

NARROW = np.pad(head((24, 16)), ((0, 0), (8, 8)))[None]
TIMING = {
    "rampUpTime": 50,
    "flatTopTime": 100,
    "acqDelayTime": 20,
    "dwellTime": 5,
    "numSamples": 32,
}
TRAJECTORY = "<trajectory>epi</trajectory><trajectoryDescription>{}</trajectoryDescription>".format(
    "".join(
        f"<userParameterLong><name>{name}</name><value>{value}</value></userParameterLong>"
        for name, value in TIMING.items()
    )
)


def twix(folder, blocks, settings=""):
    return nk.read(write_twix(folder / "a.dat", blocks, settings=settings))


def mrd_train(kspace, flags=(), **fields):
    return [
        readout(kspace[:, at, :: (-1) ** at], at, [*flags, *[22] * (at % 2)], **fields)
        for at in range(24)
    ]


@pytest.mark.parametrize("kind", ["twix", "twix, flagged", "own encoding", "same encoding"])
def test_a_gradient_echo_reference_is_not_regridded(tmp_path, kind):
    ramped, even, centre = epi.on_ramps(NARROW), fft(NARROW), range(6, 18)
    if "twix" in kind:
        flags = ["PATREFSCAN", *["SKIP_REGRIDDING"] * ("flagged" in kind)]
        scan = twix(tmp_path, twix_lines(even, centre, flags=flags) + epi.train(ramped), epi.RAMPS)
    else:
        lines = readouts(even, centre, flags=[20], encoding_space_ref=kind == "own encoding")
        headers = mrd_header(more=TRAJECTORY), mrd_header()
        scan = nk.read(write_mrd(tmp_path / "a.h5", lines + mrd_train(ramped), *headers))
    assert nrmse(scan.calibration, even[:, 6:18]) < 1e-5
    assert nrmse(scan.image(), NARROW[0]) < 0.03


@pytest.mark.parametrize("is_converted", [False, True])
@pytest.mark.parametrize("mm", [-40, 35])
def test_ramps_off_centre_get_the_phase_that_the_receiver_missed(tmp_path, mm, is_converted):
    ramped = epi.on_ramps(NARROW, mm / 320)
    if is_converted:
        lines = mrd_train(ramped, position=(-mm, 9, 0), read_dir=(-1, 0, 0))
        headers = mrd_header(more=TRAJECTORY), "<systemVendor>SIEMENS</systemVendor>"
        scan = nk.read(write_mrd(tmp_path / "a.h5", lines, *headers))
    else:
        scan = twix(tmp_path, epi.train(ramped, mm=mm), epi.RAMPS)
    assert nrmse(scan.image(), NARROW[0]) < 0.03
    assert nrmse(twix(tmp_path, epi.train(ramped), epi.RAMPS).image(), NARROW[0]) > 0.06


@pytest.mark.parametrize("is_converted", [False, True])
def test_a_reference_scan_has_its_own_phase_correction(tmp_path, is_converted):
    blocks = epi.train(KSPACE, delay=-0.8, flags=["PATREFSCAN"])
    blocks += epi.train(KSPACE, range(0, 24, 2), delay=0.6)
    if is_converted:
        lines = []
        for block in blocks:
            data = np.frombuffer(block[192:], "<c8").reshape(2, -1)[:, 4:]
            bits = int.from_bytes(block[40:48], "little")
            flags = [flag for flag, bit in ((24, 21), (20, 22), (22, 24)) if bits >> bit & 1]
            lines.append(readout(data, int.from_bytes(block[52:54], "little"), flags))
        scan = nk.read(write_mrd(tmp_path / "a.h5", lines))
    else:
        scan = twix(tmp_path, blocks)
    assert nrmse(scan.calibration, KSPACE) < 2e-3
    assert nrmse(scan.kspace[:, ::2], KSPACE[:, ::2]) < 2e-3


def series(folder, lines=range(24), step=0.0):
    """Four frames of three slices, taken in the order 0, 2, 1 and 100 ms apart."""
    blocks = [
        block
        for frame in range(4)
        for turn, place in enumerate((0, 2, 1))
        for block in epi.train(
            (1 + place) * KSPACE,
            lines,
            delay=0.3,
            drift=0.01 * place + step * frame,
            start=1000 + 120 * frame + 40 * turn,
            Rep=frame,
            Sli=turn,
            height=5.0 * place,
        )
    ]
    reference = [
        block
        for turn, place in enumerate((0, 2, 1))
        for block in twix_lines(KSPACE, flags=["PATREFSCAN"], Sli=turn, height=5.0 * place)
    ]
    return twix(folder, reference + blocks, 'alTR[0] = 300000\n<ParamLong."lEchoSpacing"> { 500 }')


@pytest.mark.parametrize("lines", [range(24), range(23, -1, -1), range(0, 24, 2)])
def test_the_navigators_remove_the_drift_along_phase(tmp_path, lines):
    scan = series(tmp_path, lines, step=0.08)
    images = scan.image()
    assert nrmse(images[3], images[0]) < 0.03
    pixels = 3 * 0.08 * len(lines) / (2 * np.pi)
    assert any(f"{pixels:.2f} pixels by the last frame" in note for note in scan.notes)
    assert scan.calibration.shape[:2] == (1, 3)


@pytest.mark.parametrize(
    ("lines", "direction", "spacing"),
    [(range(24), "j-", 5e-4), (range(22, -1, -2), "j", 2.5e-4)],
)
def test_the_sidecar_of_a_series_has_its_timing(tmp_path, lines, direction, spacing):
    nk.write(tmp_path / "a.kspace.h5", series(tmp_path, lines))
    nk.write(tmp_path / "bold.nii", nk.read(tmp_path / "a.kspace.h5"), crop=True)
    entries = json.loads((tmp_path / "bold.json").read_text())
    assert entries["PhaseEncodingDirection"] == direction
    assert entries["EffectiveEchoSpacing"] == pytest.approx(spacing)
    assert entries["TotalReadoutTime"] == pytest.approx(23 * spacing)
    assert entries["SliceTiming"] == [0, 0.2, 0.1]
    image = nibabel.load(tmp_path / "bold.nii")
    assert entries["RepetitionTime"] == pytest.approx(image.header.get_zooms()[3]) == 0.3
    # Rising lines under a gradient toward the back are the scanner's A >> P, so j is anterior.
    assert nibabel.aff2axcodes(image.affine)[1] == "A"


def with_phase(number):
    y, x = positions((24, 32))
    return fft(ifft(KSPACE) * np.exp(1j * number * (2 + 0.9 * y - 0.6 * x**2)))


def test_averages_of_unlike_phase_are_aligned_first(tmp_path, rng):
    repeats = [with_phase(n) + 0.05 * complex_noise(rng, KSPACE.shape) for n in range(3)]
    scan = twix(tmp_path, [b for n, own in enumerate(repeats) for b in epi.train(own, Ave=n)])
    assert scan.kspace.shape == KSPACE.shape
    assert nrmse(scan.image(), rss(KSPACE)) < 0.7 * nrmse(rss(repeats[0]), rss(KSPACE))
    assert nrmse(rss(np.mean(repeats, axis=0)), rss(KSPACE)) > 0.5


def test_folded_averages_of_unlike_phase_are_kept_apart(tmp_path):
    lines = range(0, 24, 2)
    scan = twix(tmp_path, [b for n in range(2) for b in epi.train(with_phase(n), lines, Ave=n)])
    assert scan.leading_axes == ("repeat",)
    assert nrmse(scan.kspace[1, :, ::2], with_phase(1)[:, ::2]) < 1e-4
