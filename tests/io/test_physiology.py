"""The breathing signal in raw files."""

import struct

import ismrmrd
import numpy as np
import pytest
from twixtools import pmu

import napari_kspace as nk
from tests.support.files import KSPACE, readout, twix_line, write_mrd, write_twix

START, STEP, SAMPLES = 5000, 8, 20  # ticks of 2.5 ms, and samples in a packet
ORDER = np.random.default_rng(0).permutation(24).tolist()
TIMES = START + 4 + 60 * np.arange(24)


def belt(ticks):
    return np.round(2000 + 900 * np.sin(np.asarray(ticks) / 110))


def packets(count, signal=belt):
    starts = START + STEP * SAMPLES * np.arange(count)
    return [(int(start), signal(start + STEP * np.arange(SAMPLES))) for start in starts]


def pmu_data(start, values):
    def channel(code, period, samples):
        flagged = np.column_stack([samples, np.ones(len(samples))]).astype("<u2")
        return struct.pack("<2I", code, period) + flagged.tobytes()

    return (
        struct.pack("<4I", 0, start, 0, 200 * SAMPLES)
        + channel(pmu.pmu_magic["PULS"], 50, np.arange(4 * SAMPLES))
        + channel(pmu.pmu_magic["RESP"], 200, values)
        + struct.pack("<I", pmu.pmu_magic["END"])
    )


def sync_block(data):
    body = struct.pack("<I52sI", len(data), b"PMUData", 0) + data
    header = bytearray(192)
    struct.pack_into("<I", header, 0, 192 + len(body))
    struct.pack_into("<Q", header, 40, 1 << 5)
    return bytes(header) + body


def twix_file(path, datas, software="VE11"):
    lines = [twix_line(KSPACE[:, at], at, time=int(t)) for at, t in zip(ORDER, TIMES, strict=True)]
    return write_twix(
        path, [*lines[:5], *map(sync_block, datas), *lines[5:]], settings=f"syngo MR {software}"
    )


def xa_data(start, values):
    channels = ((4, 50, np.arange(4 * SAMPLES)), (5, 200, values))
    body = b"".join(
        struct.pack("<2I", n, step) + v.astype("<u4").tobytes() for n, step, v in channels
    )
    return struct.pack("<4I", 0, start, 0, 200 * SAMPLES + (1 << 24)) + body + b"\xff" * 4


def xa61_data(start, values):
    """The cushion is not plugged in."""
    body = b"".join(
        struct.pack("<2B3H2I3d", code, 8, 4, 0, SAMPLES, 0, 0, 0, 2, 100)
        + np.float32((own - 100) / 2).tobytes()
        + bytes(8)
        for code, own in ((5, values[::-1]), (8, 0 * values), (6, values))
    )
    return struct.pack("<HBBIQQIIQ", 1, 40, 0, 0, 2500 * start, 0, 20_000 * SAMPLES, 0, 0) + body


@pytest.mark.parametrize(
    ("software", "write", "parse", "key", "scale"),
    [
        ("E11", pmu_data, pmu.PMUblock, "RESP", 4096),
        ("XA30", xa_data, pmu.PMUblockVA, "RESP", 4095),
        ("XA61", xa61_data, pmu.PMUblockVA61, "RSR1", 1),
    ],
)
def test_twix_gives_each_line_the_belt_of_its_moment_as_twixtools_reads_it(
    tmp_path, software, write, parse, key, scale
):
    datas = [write(*packet) for packet in packets(10)]
    blocks = [parse(data) for data in datas]
    times = np.concatenate([block.get_timestamp(key) for block in blocks])
    theirs = scale * np.concatenate([block.signal[key] for block in blocks])
    breathing = nk.read(twix_file(tmp_path / "a.dat", datas, software)).breathing
    np.testing.assert_allclose(breathing[ORDER], np.interp(TIMES, times, theirs), atol=0.01)
    np.testing.assert_allclose(breathing[ORDER], belt(TIMES), atol=2)


def test_lines_after_the_recording_ends_have_no_value(tmp_path):
    datas = [pmu_data(*packet) for packet in packets(5)]
    breathing = nk.read(twix_file(tmp_path / "a.dat", datas)).breathing[ORDER]
    assert np.isfinite(breathing[:13]).all()
    assert np.isnan(breathing[15:]).all()


@pytest.mark.parametrize(
    "datas",
    [
        [pmu_data(*packet) for packet in packets(10, lambda ticks: 0 * ticks + 2048)],
        [pmu_data(*packet)[:-30] for packet in packets(10)],
        [bytes(40)],
    ],
    ids=["unplugged", "cut short", "zeros"],
)
def test_a_useless_recording_is_left_out(tmp_path, datas):
    assert nk.read(twix_file(tmp_path / "a.dat", datas)).breathing is None


@pytest.mark.parametrize("tick_us", [2500, 1000])
def test_ismrmrd_waveforms_on_any_clock(tmp_path, tick_us):
    own = zip(ORDER, TIMES.tolist(), strict=True)
    lines = [readout(KSPACE[:, at], at, acquisition_time_stamp=time) for at, time in own]
    path = write_mrd(tmp_path / "a.h5", lines)
    with ismrmrd.Dataset(str(path), create_if_needed=False) as dataset:
        for start, values in packets(10):
            for kind, signal in ((0, 0 * values), (2, values)):
                made = ismrmrd.Waveform.from_array(np.uint32([signal, 0 * signal + 1]))
                made.time_stamp, made.waveform_id = start, kind
                made.sample_time_us = STEP * tick_us
                dataset.append_waveform(made)
    np.testing.assert_allclose(nk.read(path).breathing[ORDER], belt(TIMES), atol=2)


def test_navigator_echoes_stand_in_for_a_belt(tmp_path):
    depths, lines = np.cos(TIMES / 110) ** 4, []
    for at, depth in zip(ORDER, depths, strict=True):
        echo = KSPACE[:, 12] * np.exp(-0.1j * depth * (np.arange(KSPACE.shape[-1]) - 8))
        lines += [readout(echo, 12, flags=[23]), readout(KSPACE[:, at], at)]
    breathing = nk.read(write_mrd(tmp_path / "a.h5", lines)).breathing
    assert np.corrcoef(breathing[ORDER], depths)[0, 1] > 0.99
