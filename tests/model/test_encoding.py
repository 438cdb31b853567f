"""The model's operators and derivatives, against objects that are drawn anew for each line."""

from dataclasses import replace

import numpy as np
import pytest

from napari_kspace.engine.planes import scaled_plane
from napari_kspace.model.encoding import Encoding
from napari_kspace.model.measured import Measured
from napari_kspace.model.term import Linearised
from napari_kspace.model.terms.pose import Pose
from napari_kspace.physics.deforming import Warps
from napari_kspace.physics.moving import LineGrid, LineTransform, MovingTransform
from tests.support.truth import coil_maps, complex_noise, fft, nrmse, scan_of

each_grid = pytest.mark.parametrize("grid", [(48, 40), (47, 41)], ids=str)
POSES = np.array([[0, 0, 0], [1, -1.5, 3], [-1.2, 0.5, -2]])
ASPECT = 1.2


def blobs(grid, pose=(0, 0, 0)):
    """Two Gaussians, turned anticlockwise in millimetres and then shifted."""
    y, x = np.ix_(*(np.arange(n) - n // 2 - by for n, by in zip(grid, pose, strict=False)))
    places = (x - 1j * ASPECT * y) * np.exp(-1j * np.radians(pose[2]))
    return sum(np.exp(-(abs(places - at) ** 2) / 16) for at in (-6 - 6j, 3 + 8j))


def whole(grid):
    return LineGrid(np.arange(grid[0]) - grid[0] // 2, grid[1], grid, ASPECT)


def line_by_line(maps, images):
    return np.stack([fft(maps * image)[:, line] for line, image in enumerate(images)], axis=1)


@each_grid
def test_any_product_of_factors_has_its_adjoint(rng, grid):
    lines = LineGrid(np.arange(-16, 16, 2), 32, grid, ASPECT)
    maps, images, samples, gain = (
        np.complex64(complex_noise(rng, shape))
        for shape in ((2, 3, *grid), (2, *grid), (3, 16, 32), (16, 32))
    )
    warps = Warps(rng.normal(size=(2, *grid)).astype("f4"), rng.uniform(-1, 1, 16))
    for fourier in (LineTransform(grid, lines), MovingTransform(grid, lines, POSES[[1, 2] * 8])):
        for model in (Encoding(maps, fourier), Encoding(maps, fourier, warps).times(gain)):
            expected = np.vdot(samples, model.forward(images))
            assert np.vdot(model.adjoint(samples), images) == pytest.approx(expected, rel=1e-3)


@each_grid
def test_a_pose_moves_the_object_inside_coils_that_stay_still(grid):
    maps, poses = coil_maps(grid, 4).astype(np.complex64), POSES[np.arange(grid[0]) % 3]
    block = Measured.of(scaled_plane(scan_of(fft(maps * blobs(grid))), ()))
    block, kept = replace(block, grid=whole(grid)), np.ones(grid[0], bool)
    term, images = Pose("shots", poses, np.eye(grid[0])), np.complex64(blobs(grid)[None])
    encoding = term.applied(Encoding(maps[None], LineTransform(grid, block.grid)), block, kept)
    state = Linearised(block, kept, encoding, images, encoding.forward(images))
    state = replace(state, predicted=(plain := state.predicted) + term.remainder(state))

    def truth(poses):
        return line_by_line(maps, [blobs(grid, pose) for pose in poses])

    assert nrmse(state.predicted, truth(poses)) < 0.01 < 0.05 < nrmse(plain, truth(poses))
    for step, change in zip(0.1 * np.eye(3), term.derivatives(state).changes, strict=True):
        assert nrmse(change, (truth(poses + step) - truth(poses - step)) / 0.2) < 0.15


def test_the_coils_stay_still_under_a_large_move_too():
    grid = (64, 60)
    maps, poses = coil_maps(grid, 4).astype(np.complex64), np.tile([7.0, -8, 15], (64, 1))
    block = Measured.of(scaled_plane(scan_of(fft(maps * blobs(grid))), ()))
    block, kept = replace(block, grid=whole(grid)), np.ones(64, bool)
    term, images = Pose("jerks", poses, np.eye(64)), np.complex64(blobs(grid)[None])
    encoding = term.applied(Encoding(maps[None], LineTransform(grid, block.grid)), block, kept)
    state = Linearised(block, kept, encoding, images, encoding.forward(images))
    assert nrmse(state.predicted + term.remainder(state), fft(maps * blobs(grid, poses[0]))) < 0.01


@each_grid
def test_a_uniform_field_shifts_each_line_by_its_depth(rng, grid):
    maps, depths = coil_maps(grid, 2).astype(np.complex64), rng.uniform(-1, 1, grid[0])
    warps = Warps(np.ones((2, *grid), np.float32) * np.float32([[[1]], [[-0.5]]]), depths)
    model = Encoding(maps[None], LineTransform(grid, whole(grid)), warps)
    expected = line_by_line(maps, [blobs(grid, (depth, -depth / 2, 0)) for depth in depths])
    assert nrmse(model.forward(np.complex64(blobs(grid)[None])), expected) < 0.01
