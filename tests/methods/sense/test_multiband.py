import json

import numpy as np
import pytest

import napari_kspace as nk
from tests.support import epi
from tests.support.files import mrd_header, readouts, twix_lines, write_mrd, write_twix
from tests.support.truth import complex_noise, ifft, nrmse, rss
from tests.support.vendor_files import PulseqScan

AXES = "slice,coil,phase,read"
SMALL = epi.slices(4)


@pytest.mark.parametrize(
    ("bands", "period", "step", "centre", "shape"),
    [
        (2, 2, 1, 0, (45, 40)),
        (3, 3, 1, 1, (40, 41)),
        (2, 3, 1, -0.37, (40, 40)),
        (2, 2, 2, 0, (48, 40)),
    ],
)
def test_bands_come_apart_with_a_reference_of_another_contrast(
    rng, bands, period, step, centre, shape
):
    kspace = epi.slices(bands, shape)
    reference = 50j * epi.slices(bands, shape, lambda image: (image > 0) * (1.5 - image))
    together = epi.collapsed(kspace, bands, period, step, centre)[0]
    together += 1e-3 * complex_noise(rng, together.shape) * (together != 0)
    scan = nk.Scan.from_array(together, "coil,phase,read", multiband=bands)
    middle = shape[0] // 2
    result = nk.sense(scan, calibration=reference[:, :, middle - 12 : middle + 12])
    assert nrmse(result.image, rss(kspace)) < 0.03
    assert result.report["metrics"]["shift"][0] == pytest.approx(1 / period / step)
    assert len(result.report["notes"]) == 2


def test_the_g_factor_and_the_leakage_are_those_of_a_trial(rng):
    kspace, noise = epi.slices(2, (32, 32)), 2e-3
    together = epi.collapsed(kspace, 2, 1)[0]
    only_first = epi.collapsed(kspace * np.reshape([1, 0], (2, 1, 1, 1)), 2, 1)[0]
    frames = np.array([*(together + noise * complex_noise(rng, (12, *together.shape))), only_first])
    scan = nk.Scan.from_array(frames, "repetition,coil,phase,read", multiband=2)
    result = nk.sense(scan, "plain", calibration=kspace, workers=1)
    inside = rss(kspace) > 0.2 * rss(kspace).max()
    trial = np.sqrt(2 * result.image[:12].var(axis=0, ddof=1)[inside].mean()) / noise
    stated = np.sqrt(np.mean(result.extras["g_factor"][0][inside] ** 2))
    assert trial > 1.1
    assert stated == pytest.approx(trial, rel=0.15)
    leaked = np.linalg.norm(result.image[12, 1]) / np.linalg.norm(result.image[12, 0])
    assert leaked < result.report["metrics"]["leakage"][0][0] < leaked + 0.01


def from_twix(folder):
    order, settings = (2, 0, 3, 1), "sSliceAcceleration.lMultiBandFactor = 2\n"
    settings += 'sSliceAcceleration.lFOVShiftFactor = 3\n<ParamLong."lEchoSpacing"> { 500 }'
    blocks = []
    for turn, at in enumerate(order):
        where = {"Sli": turn, "height": 5.0 * at}
        blocks += epi.train(SMALL[at], delay=-0.5, flags=["SLICE_ACCEL_REFSCAN"], **where)
    # The groups state the positions of different bands.
    for turn, at in enumerate((3, 0)):
        group = epi.collapsed(SMALL, 2, 3)[at % 2]
        blocks += epi.train(group, delay=0.4, start=500 + 40 * turn, Sli=turn, height=5.0 * at)
    return write_twix(folder / "a.dat", blocks, settings=settings)


def from_ismrmrd(folder, has_reference=True, turns=1 / 3):
    def lines(kspace, at, height, **more):
        axes = {"slice_dir": (0, 0, 1), "phase_dir": (0, 1, 0), "read_dir": (1, 0, 0)}
        return readouts(kspace, slice=at, position=(0, 0, height), **axes, **more)

    made = [lines(own, at, 5 * at, flags=[20]) for at, own in enumerate(SMALL) if has_reference]
    # Each group states its centre.
    made += [lines(own, at, 5 * at + 5) for at, own in enumerate(epi.collapsed(SMALL, 2, 3))]
    more = (
        f"<multiband><spacing><dZ>10</dZ></spacing><deltaKz>{turns / 10}</deltaKz>"
        "<multiband_factor>2</multiband_factor></multiband>"
    )
    return write_mrd(folder / "a.h5", [one for own in made for one in own], mrd_header(more=more))


def from_pulseq(folder):
    scan, heights = PulseqScan(), 0.005 * np.arange(4) + 0.011
    for together in ([0], [1], [2], [3], [1, 3], [0, 2]):
        scan.excite_bands(heights[together], 0.004)
        for line in range(-12, 12):
            blip = (line % 3 - 1) / 3 / 0.01 * (len(together) > 1)
            phases = np.exp(-2j * np.pi * blip * heights[together])
            scan.COILS = np.tensordot(phases, ifft(SMALL[together]), 1)
            scan.read(line, blip * scan.FOV[2], sign=(-1) ** (line % 2))
    return scan.write(folder / "a.dat")


@pytest.mark.parametrize("write", [from_twix, from_ismrmrd, from_pulseq])
def test_every_slice_of_a_file_comes_out_in_order_and_in_place(tmp_path, write):
    nk.write(tmp_path / "a.kspace.h5", nk.read(write(tmp_path)))
    result = nk.sense(nk.read(tmp_path / "a.kspace.h5"))
    assert nrmse(result.image, rss(SMALL)) < 0.03
    assert len(result.report["notes"]) == 2
    geometry = result.scan.geometry
    assert geometry.voxel_size[0] == pytest.approx(5, abs=0.05)
    assert write is from_pulseq or geometry.position == (0, 0, 0)
    if write is from_twix:
        nk.write(tmp_path / "b.nii", result)
        entries = json.loads((tmp_path / "b.json").read_text())
        assert entries["SliceTiming"] == [0.1, 0, 0.1, 0]
        assert entries["MultibandAccelerationFactor"] == 2


def test_correct_separates_the_bands_or_says_what_it_lacks(tmp_path):
    scan = nk.read(from_ismrmrd(tmp_path))
    assert [finding.artifact for finding in nk.diagnose(scan, workers=1)] == ["multiband"]
    result = nk.correct(scan, workers=1)
    assert [outcome["artifact"] for outcome in result.report["outcomes"]] == ["multiband"]
    assert nrmse(result.image, rss(SMALL)) < 0.03
    (tmp_path / "a.h5").unlink()
    report = nk.correct(nk.read(from_ismrmrd(tmp_path, has_reference=False)), workers=1).report
    assert report["outcomes"][0]["outcome"] == "found but not corrected"
    assert "needs a reference scan" in str(report["notes"])


def test_a_wrong_shift_in_the_header_is_overruled_and_named(tmp_path):
    result = nk.sense(nk.read(from_ismrmrd(tmp_path, turns=0.5)))
    assert nrmse(result.image, rss(SMALL)) < 0.03
    assert "The file states 0.5, which was not used." in result.report["notes"]


def test_an_array_or_a_silent_file_is_told_its_bands(tmp_path):
    together = epi.collapsed(SMALL, 2, 2)
    np.save(tmp_path / "a.npy", together)
    lines = [block for at in range(2) for block in twix_lines(together[at], Sli=at, height=at)]
    for scan in (
        nk.read(tmp_path / "a.npy", axes=AXES, domain="kspace", centred=True, multiband=2),
        nk.read(write_twix(tmp_path / "a.dat", lines), multiband=2),
    ):
        assert nrmse(nk.sense(scan, calibration=SMALL).image, rss(SMALL)) < 0.03


def test_what_is_missing_or_wrong_is_named(tmp_path):
    scan = nk.read(from_ismrmrd(tmp_path, has_reference=False))
    for options in ({}, {"calibration": SMALL[0]}):
        with pytest.raises(nk.KspaceError, match="reference scan that shows each of the 4 slices"):
            nk.sense(scan, **options)
    with pytest.raises(nk.KspaceError, match="Use adaptive or plain"):
        nk.sense(scan, "grappa", calibration=SMALL)
    with pytest.raises(nk.KspaceError, match="SENSE needs at least 4"):
        nk.sense(
            nk.Scan.from_array(SMALL[:2, :2], AXES, mask=np.arange(24)[:, None] % 2, multiband=2),
            calibration=SMALL[:, :2],
        )
    assert "bands may leak" in str(nk.sense(scan, calibration=SMALL[[1, 0, 3, 2]]).report["notes"])
