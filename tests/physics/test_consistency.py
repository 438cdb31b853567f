import numpy as np
import pytest

from napari_kspace.physics.consistency import CoilModel, even_parts
from napari_kspace.physics.freeing import FreedLines
from tests.support.truth import complex_noise, head_kspace


@pytest.mark.parametrize("shape", [(48, 64), (75, 41)])
def test_the_precision_is_symmetric_and_matches_its_couplings_between_lines(shape, rng):
    model = CoilModel.of(head_kspace(shape, 3))
    first, second = complex_noise(rng, (2, 3, *shape)).astype(np.complex64)
    assert np.vdot(first, model(second)) == pytest.approx(np.vdot(model(first), second), rel=1e-3)
    first[:, np.arange(shape[0]) != 10] = 0
    expected = model.line_coupling(np.array(3)) @ model.in_strips(first)[:, 10]
    # The last strip is filled up with columns of the first.
    seen = model.in_strips(model(first))[:-1, 13]
    np.testing.assert_allclose(seen, expected[:-1], atol=1e-3 * abs(expected).max())


@pytest.mark.parametrize(
    ("lines", "parts"),
    [
        (range(5, 30), [range(5, 30)]),
        (range(1, 32, 3), [range(1, 32, 3)]),
        ([*range(0, 32, 2), 13, 15, 17], [range(0, 32, 2), range(12, 19)]),
        ([0, 3, 5, 9, 10, 11, 20, 31], [range(32)]),
    ],
)
def test_even_parts(lines, parts):
    mask = np.isin(np.arange(32), lines)[:, None] & (np.arange(8) > 1)
    assert [(range(32)[rows], read) for rows, read in even_parts(mask)] == [
        (part, slice(2, 8)) for part in parts
    ]


def test_freed_lines_gain_what_a_dense_solver_gains(rng):
    kspace = head_kspace((24, 36), 2)
    model, free = CoilModel.of(kspace), np.isin(np.arange(24), (3, 15))
    freed, window = FreedLines(model, kspace, free), np.array([7, 8, 9])
    lags = np.subtract.outer(np.arange(24), np.arange(24))
    precision = model.line_coupling(lags)[2].swapaxes(1, 2).reshape(48, 48).astype(complex)
    samples = model.in_strips(kspace)[2].reshape(48, -1)

    def cost(lines):
        kept = np.repeat(~np.isin(np.arange(24), lines), 2)
        marginal = np.linalg.inv(np.linalg.inv(precision)[np.ix_(kept, kept)])
        return np.vdot(samples[kept], marginal @ samples[kept]).real / samples[:2].size

    gains = freed.gains(window, np.array([2]))
    assert gains[0b101] == pytest.approx(cost([3, 15]) - cost([3, 15, 7, 9]), rel=0.02)
    expected = [cost([3, 15]) - cost([3, 15, 4]), cost([3]) - cost([3, 15])]
    assert freed.residuals()[2, [4, 15]] == pytest.approx(expected, rel=0.02)
