import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.cli.main import main
from napari_kspace.simulation.ghosts import transfer_function
from tests.support.ghosts import THESIS, abdomen, body, error_left, with_ghosts
from tests.support.truth import nrmse, rss, scan_of

GAIN = 1 + 0.5 * np.sin(2 * np.pi * 30 * np.arange(128) / 128 + 0.785)


@pytest.mark.parametrize("name", THESIS)
def test_composite_meets_table_8_1_and_comes_near_table_8_2(name):
    dtf, support = transfer_function(name, (256, 256)), body(inflation=3)
    scan = scan_of(with_ghosts(abdomen(), {-80: dtf, 80: dtf}))
    known = nk.deghost(scan, "composite", support, (-80, 80), (dtf, dtf))
    estimated = nk.deghost(scan, "composite", support, (-80, 80))
    assert error_left(known, abdomen(), support) < THESIS[name][0]
    assert error_left(estimated, abdomen(), support) < 3 * THESIS[name][1]


def test_composite_finds_what_it_is_not_given_with_many_coils():
    truth = np.asarray(nk.phantom("abdomen", size=128, coils=4, phase=1).kspace)
    result = nk.deghost(scan_of(with_ghosts(truth, {-40: 0.3, 44: 0.2j})), "composite")
    assert error_left(result, truth, body(128)) < 1
    assert result.extras["dtfs"][:, 64, 64] == pytest.approx([0.3, 0.2j], abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windows": [(3, 3, 2)]}, "misses the object"),
        ({"windows": [(32, 10)]}, "phase, read, radius"),
        ({"windows": [(32, 10, 0)]}, "radius above 0"),
        ({"dtfs": np.full((1, 64, 64), -9.0)}, "diverged"),
    ],
)
def test_composite_explains_what_it_cannot_use(options, message):
    with pytest.raises(nk.KspaceError, match=message):
        nk.deghost(scan_of(abdomen(64)), "composite", body(64, 3), (20,), **options)


@pytest.mark.parametrize("method", ["mitsa", "hedley"])
@pytest.mark.parametrize("size", [128, 127])
def test_a_modulation_of_the_lines_is_recovered(method, size):
    result = nk.deghost(scan_of(abdomen(size) * GAIN[:size, None]), method)
    assert error_left(result, abdomen(size), body(size)) < 3
    assert nrmse(result.extras["modulation"][20:-20], GAIN[:size][20:-20]) < 0.07


@pytest.mark.parametrize("method", ["mitsa", "hedley"])
def test_line_weights_keep_padding_empty_and_refuse_a_magnitude_image(method):
    padded = np.pad(abdomen(128) * GAIN[:, None], ((0, 0), (16, 16), (16, 16)))
    result = nk.deghost(scan_of(padded), method)
    assert not result.scan.kspace[padded == 0].any()
    assert result.report["metrics"]["G"] < 5
    with pytest.raises(nk.KspaceError, match="complex data"):
        nk.deghost(nk.Scan.from_array(rss(padded), domain="image"), method)


def test_the_command_takes_offsets_a_support_and_a_reference(tmp_path):
    files = {
        "bad": with_ghosts(abdomen(64), {-20: 0.3})[0],
        "still": abdomen(64)[0],
        "support": body(64, 3),
    }
    for name, array in files.items():
        np.save(tmp_path / name, array)
    bad, still, support, out = (str(tmp_path / f"{name}.npy") for name in (*files, "out"))
    given = ["--offsets", "-20", "--support", support, "--reference", still]
    assert main(["deghost", bad, "-o", out, *given]) == 0
    assert nrmse(nk.read(out).image(), rss(abdomen(64))) < 0.02
