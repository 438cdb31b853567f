import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.pipeline.findings import ARTIFACTS
from tests.support.files import KSPACE, readout, write_mrd
from tests.support.truth import complex_noise, nrmse, rss

COURSE = 1.4 * (1 - np.exp(-np.arange(20) / 30))


def series(folder, rng, course, is_epi=True):
    lines = []
    for frame, pixels in enumerate(course):
        kspace = KSPACE * np.exp(-2j * np.pi * pixels * np.arange(-12, 12)[:, None] / 24)
        kspace = kspace * (1 + 0.1 * (frame % 2)) + 0.01 * complex_noise(rng, kspace.shape)
        for at in range(24):
            is_reversed = is_epi and at % 2
            data = kspace[:, at, ::-1] if is_reversed else kspace[:, at]
            lines.append(readout(data, at, [22] * is_reversed, repetition=frame))
    return nk.read(write_mrd(folder / f"{len(list(folder.iterdir()))}.h5", lines))


def test_the_images_show_the_drift_where_no_navigator_does(tmp_path, rng):
    result = nk.refocus(series(tmp_path, rng, COURSE), "drift", workers=1)
    assert result.report["metrics"]["shift"] == pytest.approx(COURSE, abs=0.04)
    assert (
        nrmse(result.image[18], rss(KSPACE))
        < 0.04
        < 0.1
        < nrmse(result.source.image()[18], rss(KSPACE))
    )


def test_only_epi_that_drifts_is_said_to(tmp_path, rng):
    detect = ARTIFACTS["drift"].detect_in_scan
    assert "by 0.6" in detect(series(tmp_path, rng, COURSE[::6]))
    assert detect(series(tmp_path, rng, COURSE[::6], is_epi=False)) is None
    assert detect(still := series(tmp_path, rng, [0] * 4)) is None
    assert not nk.refocus(still, "drift").report["changed"]
