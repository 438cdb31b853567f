from dataclasses import replace

import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.cli.main import main
from tests.support.motion import jerks, shifted
from tests.support.truth import head_kspace, nrmse, scan_of


@pytest.mark.parametrize("shape", [(32, 40), (33, 27)])
def test_translation_is_undone_to_rounding_error(shape, rng):
    truth, trace = head_kspace(shape, 3), rng.uniform(-9, 9, (shape[0], 2))
    result = nk.refocus(scan_of(shifted(truth, *trace.T)), "known", trace=trace)
    assert nrmse(result.scan.kspace, truth) < 1e-6


@pytest.mark.parametrize("motion", ["jerks", "periodic", "drift"])
@pytest.mark.parametrize("options", [{}, {"coils": 2, "phase": 1.0, "size": 95}])
def test_four_fifths_of_the_error_of_rotation_go(motion, options):
    still = nk.phantom("abdomen", **{"size": 128, **options})
    moved = nk.simulate(still, rotation=3, motion=motion)
    result = nk.refocus(moved.scan, "known", trace=moved.extras["trace"])
    assert nrmse(result.image, still.image()) < 0.2 * nrmse(moved.image, still.image())


def test_shifts_and_rotation_are_undone_together_within_the_mask():
    still = nk.phantom("abdomen", size=96, measured=80)
    moved = nk.simulate(still, rotation=3, translation=(4, 3))
    result = nk.refocus(moved.scan, "known", trace=moved.extras["trace"][8:88])
    assert nrmse(result.image, still.image()) < 0.1 * nrmse(moved.image, still.image())
    np.testing.assert_array_equal(result.scan.kspace != 0, still.kspace != 0)


def test_rows_can_follow_the_acquisition(rng):
    truth, order, motion = head_kspace(), rng.permutation(48), np.empty((2, 48))
    motion[:, order] = jerks(48)
    scan = replace(scan_of(shifted(truth, *motion)), acquisition_order=order - 24)
    result = nk.refocus(scan, "known", trace=jerks(48).T, order="time")
    assert nrmse(result.scan.kspace, truth) < 1e-6


def test_the_command_takes_a_csv_file(tmp_path):
    truth = head_kspace(coils=1)
    np.save(tmp_path / "in.npy", shifted(truth, *jerks(48))[0])
    np.savetxt(tmp_path / "t.csv", jerks(48)[::-1].T, delimiter=";", header="Read;PE", comments="")
    paths = [tmp_path / "in.npy", "--trace", tmp_path / "t.csv", "-o", tmp_path / "out.npy"]
    flags = [
        "--method",
        "known",
        "--content",
        "kspace",
        "--axes",
        "phase,read",
        "--domain",
        "kspace",
    ]
    assert main(["refocus", *map(str, paths), *flags]) == 0
    assert nrmse(np.load(tmp_path / "out.npy").squeeze(), truth[0]) < 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a trace"),
        ({"trace": np.ones((47, 2))}, "47 rows, and the scan has 48 lines"),
        ({"trace": np.ones((2, 48))}, "48 columns"),
        ({"trace": np.ones((48, 2)), "order": "time"}, "does not record"),
    ],
)
def test_a_trace_that_does_not_fit_is_refused(options, message):
    with pytest.raises(nk.KspaceError, match=message):
        nk.refocus(scan_of(head_kspace()), "known", **options)
