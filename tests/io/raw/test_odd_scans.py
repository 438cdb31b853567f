"""Raw scans that are incomplete, unnumbered or out of place."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_kspace as nk
from tests.support.files import (
    KSPACE,
    PARTITIONS,
    SLICES,
    readout,
    readouts,
    write_mrd,
    write_mrd_volume,
)
from tests.support.truth import fft, ifft, nrmse


@pytest.mark.parametrize("kept", [8, 12, 13, 18])
def test_blank_readouts_are_named_and_the_centre_stays(tmp_path, kept):
    path = write_mrd(tmp_path / "a.h5", readouts())
    with h5py.File(path) as file:
        start = file["dataset/data"].id.get_chunk_info(kept).byte_offset
    raw = path.read_bytes()
    path.write_bytes(raw[:start].ljust(len(raw), b"\0"))
    scan = nk.read(path)
    assert_array_equal(scan.kspace, KSPACE * (np.arange(24) < kept)[:, None])
    assert [note.split(",")[0] for note in scan.notes] == [
        f"{24 - kept} of its 24 readouts are blank"
    ]


@pytest.mark.parametrize("is_interleaved", [True, False])
@pytest.mark.parametrize("gap", [0, 5])
def test_unnumbered_readouts_of_two_slices_are_kept_apart(tmp_path, is_interleaved, gap):
    places = sorted(np.ndindex(2, 24), key=lambda place: place[is_interleaved])
    made = [readout((1 + own) * KSPACE[:, at], position=(0, 0, gap * own)) for own, at in places]
    scan = nk.read(write_mrd(tmp_path / "a.h5", made))
    assert_array_equal(scan.kspace, [KSPACE, 2 * KSPACE])


def test_incomplete_phases_are_named_and_interleaved_frames_are_not(tmp_path):
    def notes(name, *frames):
        made = [own for n, lines in enumerate(frames) for own in readouts(lines=lines, phase=n)]
        return " ".join(nk.read(write_mrd(tmp_path / name, made)).notes)

    cine = notes("a.h5", *[range(24)] * 2, range(18), range(6, 18))
    assert cine.startswith("2 of its 4 planes have as few as 12 of the usual 24 lines")
    assert not notes("b.h5", *(range(start, 23, 2) for start in (0, 1, 0)))


@pytest.mark.parametrize(("shift", "axes"), [("partition", [0]), ("phase,partition", [0, 2])])
def test_a_raw_volume_is_shifted_along_its_partitions(tmp_path, shift, axes):
    moved = fft(np.fft.fftshift(ifft(PARTITIONS, axes), axes), axes)
    path = write_mrd_volume(tmp_path / "a.h5", moved.swapaxes(0, 1))
    assert nrmse(nk.read(path, shift=shift).kspace, SLICES) < 1e-6
    with pytest.raises(nk.KspaceError, match="no 3D scan"):
        nk.read(write_mrd(tmp_path / "b.h5", readouts()), shift=shift)
