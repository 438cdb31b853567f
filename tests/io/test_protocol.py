"""A scan keeps its readouts, its protocol and its header, and nothing about the patient."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_kspace as nk
from napari_kspace.core.readouts import line_echoes, line_times
from napari_kspace.core.scan import single_plane
from napari_kspace.core.volume import narrowed, one_volume
from napari_kspace.io.summary import describe
from tests.support import files, vendor_files
from tests.support.files import KSPACE, PARTITIONS

LINES = np.arange(24)
# Six trains of four echoes, 10 ms apart. The second slice follows 200 ms later, and TR is 1 s.
TIMES = np.add.outer([0, 0.2], LINES % 6 + 0.01 * (LINES // 6))


def echo_trains(path, start=0):
    stamps = (np.round(TIMES / 2.5e-3).astype(int) + start) % (86_400 * 400)
    order = zip(*np.unravel_index(np.argsort(TIMES, axis=None), TIMES.shape), strict=True)
    lines = [
        files.twix_line(KSPACE[:, at], at, Sli=own, height=5.0 * own, time=stamps[own, at])
        for own, at in order
    ]
    return nk.read(files.write_twix(path, lines))


@pytest.mark.parametrize("start", [1234, 86_398 * 400], ids=["by day", "over midnight"])
def test_each_line_has_its_time_and_echo(tmp_path, start):
    scan = echo_trains(tmp_path / "a.dat", start)
    assert_allclose(line_times(scan), TIMES[:, None, :, None], atol=1e-6)
    assert_array_equal(line_echoes(scan)[:, 0, :, 0], [LINES // 6] * 2)
    assert_allclose(scan.readouts.time, np.sort(TIMES, axis=None), atol=1e-6)
    assert_array_equal(scan.readouts.shot, np.repeat(np.arange(6), 8))


def test_times_follow_their_lines_through_selection_zoom_and_undersampling(tmp_path):
    scan = echo_trains(tmp_path / "a.dat")
    assert_allclose(line_times(single_plane(scan, (1,))).ravel(), TIMES[1])
    zoomed = nk.unring(scan, "window", zoom=2).scan
    padded = np.pad(TIMES, ((0, 0), (12, 12)), constant_values=np.nan)
    assert_allclose(line_times(pickle.loads(pickle.dumps(zoomed)))[:, 0, :, 0], padded)
    fewer = nk.simulate(scan, acceleration=2, calibration_lines=0).scan
    assert_allclose(line_times(fewer)[:, 0, :, 0], np.where(LINES % 2, np.nan, TIMES))
    assert line_times(replace(scan, kspace=scan.kspace[:1])) is None
    assert line_times(nk.phantom(size=16)) is None


def test_a_3d_scan_has_a_time_for_each_partition_and_none_for_an_averaged_line(tmp_path):
    places = [(own, step, at) for own in (0, 1) for at in range(24) for step in range(6)]
    made = [
        files.readout(
            PARTITIONS[step, :, at],
            at,
            kspace_encode_step_2=step,
            set=own,
            acquisition_time_stamp=n,
        )
        for n, (own, step, at) in enumerate([*places, places[-1]])
    ]
    header = files.mrd_header((32, 24, 6), centres=(12, 3))
    scan = nk.read(files.write_mrd(tmp_path / "a.h5", made, header))
    expected = 2.5e-3 * np.arange(288.0).reshape(2, 24, 6).swapaxes(1, 2)
    expected[-1, -1, -1] = np.nan
    assert_allclose(line_times(scan)[:, :, 0, :, 0], expected)
    part = narrowed(one_volume(scan, (slice(1, 2), slice(None))), np.arange(8, 16))
    assert_allclose(line_times(part)[:, :, 0, :, 0], expected[1:])
    assert line_echoes(scan) is None


def twix(folder):
    settings = (
        'tSequenceFileName = ""%SiemensSeq%\\tse""\ntProtocolName = ""Secret""\nalTR[0] = 900000\n'
        "lContrasts = 1\nalTE[0] = 12500\nalTE[1] = 7\nalTI[0] = 300000\n"
        "sPrepPulses.ucInversion = 0x4\nsRXSPEC.alDwellTime[0] = 125000\nflPatientWeight = 8181\n"
        "adFlipAngleDegree[0] = 70\nsFastImaging.lTurboFactor = 4\n"
        "sProtConsistencyInfo.flNominalB0 = 1.5"
    )
    return files.write_twix(folder / "a.dat", files.twix_lines(), settings=settings)


def mrd(folder):
    more = (
        "<measurementInformation><sequenceName>tse</sequenceName></measurementInformation>"
        "<acquisitionSystemInformation><systemFieldStrength_T>15000</systemFieldStrength_T>"
        "<stationName>Secret</stationName><deviceID>8181</deviceID></acquisitionSystemInformation>"
        "<experimentalConditions><H1resonanceFrequency_Hz>63866217</H1resonanceFrequency_Hz>"
        "</experimentalConditions><sequenceParameters><TR>900</TR><TE>12.5</TE><TE>7</TE>"
        "<flipAngle_deg>70</flipAngle_deg></sequenceParameters>"
    )
    header = files.mrd_header(more="<echoTrainLength>4</echoTrainLength>")
    return files.write_mrd(folder / "a.h5", files.readouts(sample_time_us=125), header, more)


def bruker(folder):
    entries = {"Method": "<Bruker:tse>", "BF1": 63.866217, "PVM_RepetitionTime": 900}
    entries |= {"EffectiveTE": [12.5], "ACQ_flip_angle": 70, "PVM_EffSWh": 8000}
    entries |= {"ACQ_rare_factor": 4, "ACQ_scan_name": "<Secret>", "ACQ_abs_time": 8181}
    return files.write_bruker(folder / "7", list(1000 * KSPACE.swapaxes(0, 1)), **entries)


def agilent(folder):
    entries = {"seqfil": "tse", "B0": 15000, "tr": 0.9, "te": 0.0125, "flip1": 70, "sw": 8000}
    entries |= {"etl": 4, "ti": 0.3, "ir": "n", "name": "Secret", "sample": "8181", "age": 8181}
    return vendor_files.write_agilent(folder / "a.fid", KSPACE, **entries)


TAGS = {"SequenceName": "tse", "MagneticFieldStrength": 1.5, "FlipAngle": 70}
TAGS |= {"PixelBandwidth": 250, "EchoTrainLength": 4, "PatientWeight": 8181}
TAGS |= {"ProtocolName": "Secret", "DeviceSerialNumber": "8181"}


def dicom(folder):
    image = files.dicom_image(files.images(1)[0], RepetitionTime=900, EchoTime=12.5, **TAGS)
    return files.write_dicom_series(folder / "a", [image])


def nifti(folder):
    (folder / "a.json").write_text(json.dumps(TAGS | {"RepetitionTime": 0.9, "EchoTime": 0.0125}))
    return files.write_nifti(folder / "a.nii", files.images(2))


@pytest.mark.parametrize("write", [twix, mrd, bruker, agilent, dicom, nifti])
def test_every_format_gives_the_same_protocol_and_no_patient(tmp_path, write):
    scan = nk.read(write(tmp_path))
    assert scan.protocol == {
        "sequence": "tse",
        "field_strength_t": 1.5,
        "repetition_time_ms": 900,
        "echo_times_ms": (12.5,),
        "flip_angle_deg": 70,
        "bandwidth_hz_per_pixel": 250,
        "echo_train_length": 4,
    }
    assert dict(describe(scan))["Protocol"].startswith("tse, 1.5 T, TR 900 ms, TE 12.5 ms, flip")
    assert 70 in {float(text) for text in scan.header.values() if text[:2] == "70"}
    assert "Secret" not in repr(scan.header)
    assert "8181" not in repr(scan.header)
    with pytest.raises(TypeError):
        scan.protocol["sequence"] = "gre"


def test_real_protocols(scans, tmp_path):
    def timing(path):
        protocol = nk.read(path).protocol
        return [protocol["repetition_time_ms"], *protocol["echo_times_ms"]]

    assert timing(scans / "ge_gre_rev26.7") == [250, 5.1]
    assert timing(files.copy_parrec(tmp_path)) == [2000, 30]
    assert_allclose(timing(scans / "pulseq/03_GRE_3echoes_bipolar.dat"), [21, 4, 9, 15], atol=0.02)
    assert_allclose(np.diff(line_times(nk.read(scans / "gre.dat")).ravel()), 0.01, atol=1e-6)
