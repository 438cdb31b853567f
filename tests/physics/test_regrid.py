import numpy as np
import pytest

from napari_kspace.physics.regrid import OffGridTransform
from tests.support.truth import complex_noise, nrmse


@pytest.mark.parametrize("channels", [1, 2, 5])
@pytest.mark.parametrize("shape", [(8, 10), (9, 7)])
def test_the_transform_is_the_direct_sum_in_both_directions(shape, channels, rng):
    # Some points lie at the ends of the grid, where their cells wrap around.
    down, across = (rng.uniform(-size / 2, size / 2, 60) for size in shape)
    y, x = (np.arange(size) - size // 2 for size in shape)
    turns = down[:, None, None] * y[:, None] / shape[0] + across[:, None, None] * x / shape[1]
    matrix = np.exp(-2j * np.pi * turns) / np.sqrt(np.prod(shape))
    transform = OffGridTransform(shape, down, across)
    for _ in range(2):  # the second use finds the grid of the first
        images, samples = complex_noise(rng, (channels, *shape)), complex_noise(rng, (channels, 60))
        assert nrmse(transform.forward(images), np.einsum("pyx,cyx->cp", matrix, images)) < 2e-3
        expected = np.einsum("pyx,cp->cyx", matrix.conj(), samples)
        assert nrmse(transform.adjoint(samples), expected) < 2e-3
