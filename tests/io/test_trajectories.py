import pickle
import subprocess
from dataclasses import replace

import ismrmrd
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal

import napari_kspace as nk
from tests.support.files import mrd_header, readout, twix_line, write_mrd, write_twix
from tests.support.spokes import SIZE, coil_images, error, propeller, radial, sampled, spiral
from tests.support.truth import coil_maps, fft, head, nrmse, positions
from tests.support.vendor_files import PulseqScan

IMAGES = coil_images()
PATHS = {"radial": radial(), "spiral": spiral(), "propeller": propeller()}
SAMPLES = {kind: sampled(IMAGES, points) for kind, points in PATHS.items()}
POINTS, DATA = PATHS["radial"], SAMPLES["radial"]
GRIDDING = 0.05
HEADER = mrd_header((SIZE, SIZE, 1), (240, 240, 5), more="<trajectory>radial</trajectory>")


def acquisitions(points=POINTS, data=DATA, **fields):
    return [
        readout(data[:, n], n, trajectory=np.float32(own), **fields) for n, own in enumerate(points)
    ]


@pytest.mark.parametrize("kind", PATHS)
def test_gridding_gives_the_object_on_its_own_scale(kind):
    for matrix in (SIZE, None):
        scan = nk.Scan.from_samples(SAMPLES[kind], PATHS[kind], matrix)
        assert error(scan.image(), IMAGES) < GRIDDING
    assert_allclose(scan.trajectory, PATHS[kind], atol=1e-7)


def test_a_matrix_may_be_odd_and_not_square():
    images = head((27, 40)) * coil_maps((27, 40), 2)
    points = radial(70, 40)
    scan = nk.Scan.from_samples(sampled(images, points), points, (27, 40))
    assert error(scan.image(), images) < GRIDDING


def test_a_trajectory_lasts_until_kspace_is_replaced():
    scan = nk.Scan.from_samples([DATA, 2 * DATA], POINTS, SIZE)
    assert pickle.loads(pickle.dumps(replace(scan, notes=()))).trajectory.shape == (2, 56, 64, 2)
    assert replace(scan, kspace=2 * scan.kspace).trajectory is None
    assert nk.phantom(size=16).trajectory is None


@pytest.mark.parametrize(
    ("points", "matrix", "cause"),
    [
        (POINTS[1:], None, "does not fit"),
        (np.where(POINTS > 0.49, np.nan, POINTS), None, "NaN"),
        (POINTS * SIZE, None, "cycles per pixel"),
        (POINTS * (1, 0), None, "one line"),
        (np.random.default_rng(0).uniform(-0.5, 0.5, POINTS.shape), None, "jumps"),
        (POINTS + 0j, None, "real coordinates"),
        (POINTS, 2.5, "matrix must"),
    ],
)
def test_a_bad_trajectory_is_refused(points, matrix, cause):
    with pytest.raises(nk.KspaceError, match=cause):
        nk.Scan.from_samples(DATA, points, matrix)


@pytest.mark.parametrize("seed", range(18))
def test_any_unit_storage_and_order_of_axes_is_worked_out(tmp_path, seed):
    rng, kind = np.random.default_rng(seed), list(PATHS)[seed % 3]
    points = PATHS[kind] * rng.choice([1, 2, 2 * np.pi, SIZE, 700.0])
    order = rng.permutation(3)
    data, points = SAMPLES[kind].transpose(order), points.transpose(*(order[order > 0] - 1), 2)
    weights = np.linalg.norm(points, axis=-1, keepdims=True)
    stored = [
        {"k": points @ (1, 1j)},
        {"traj": np.moveaxis(points, -1, 0)},
        {"coords": np.concatenate([points, weights], axis=-1)},
        {"kx": points[..., 0], "ky": points[..., 1]},
    ][rng.integers(4)]
    if seed % 2:
        scipy.io.savemat(path := tmp_path / "a.mat", {"data": data, **stored})
    else:
        np.savez(path := tmp_path / "a.npz", data=data, **stored)
    scan = nk.read(path)
    assert error(scan.image(), IMAGES) < GRIDDING
    assert any("trajectory is in" in note for note in scan.notes)


def test_one_long_list_of_points_and_an_axis_of_blades_are_sorted(tmp_path):
    blades = PATHS["propeller"].reshape(8, 8, -1, 2), SAMPLES["propeller"].reshape(4, 8, 8, -1)
    flat = PATHS["spiral"].reshape(-1, 2)
    for points, data in (
        blades,
        (flat, SAMPLES["spiral"]),
        (flat, SAMPLES["spiral"].reshape(4, -1)),
    ):
        np.save(tmp_path / "a.npy", data)
        np.save(tmp_path / "t.npy", points)
        scan = nk.read(tmp_path / "a.npy", trajectory=tmp_path / "t.npy", matrix=SIZE)
        assert error(scan.image(), IMAGES) < GRIDDING
    assert scan.trajectory.shape == PATHS["spiral"].shape
    with pytest.raises(nk.KspaceError, match="is an input"):
        nk.write(tmp_path / "t.npy", scan, overwrite=True)


def test_each_frame_of_a_series_has_its_own_spokes(tmp_path):
    points = radial(168).reshape(3, 56, -1, 2)
    np.savez(tmp_path / "a.npz", data=[sampled(IMAGES, own) for own in points], traj=points)
    scan = nk.read(tmp_path / "a.npz", matrix=SIZE)
    assert scan.leading_axes == ("frame",)
    assert max(error(image, IMAGES) for image in scan.image()) < GRIDDING


def test_a_stack_of_stars_becomes_slices_and_a_kooshball_is_refused(tmp_path):
    gains = np.array([1.0, 2, 4, 3, 2])
    data = np.multiply.outer(fft(gains, (0,)), DATA)
    heights = np.arange(-2, 3)[:, None, None, None] + 0 * POINTS[..., :1]
    points = np.concatenate([np.broadcast_to(POINTS * SIZE, (5, *POINTS.shape)), heights], -1)
    np.savez(tmp_path / "a.npz", data=data, traj=points)
    lines = [acquisitions(data=own, kspace_encode_step_2=n) for n, own in enumerate(data)]
    for path in (tmp_path / "a.npz", write_mrd(tmp_path / "a.h5", np.ravel(lines), HEADER)):
        scan = nk.read(path)
        assert scan.encoding == "3d"
        for image, gain in zip(scan.image(), gains, strict=True):
            assert error(image, gain * IMAGES) < GRIDDING
    np.savez(tmp_path / "b.npz", data=DATA, traj=np.dstack([POINTS, POINTS[::-1, :, :1]]))
    with pytest.raises(nk.KspaceError, match="fully 3D"):
        nk.read(tmp_path / "b.npz")


@pytest.mark.parametrize("unit", [1, 2 * np.pi, SIZE, SIZE / 0.24, 2 * np.pi * SIZE / 0.24])
def test_ismrmrd_takes_the_unit_that_fits_its_header(tmp_path, unit):
    scan = nk.read(write_mrd(tmp_path / "a.h5", acquisitions(POINTS * unit), HEADER))
    assert_allclose(scan.trajectory, POINTS, atol=1e-6)
    assert scan.geometry.voxel_size == (5, 7.5, 7.5)
    assert error(scan.image(), IMAGES) < GRIDDING


def test_frames_may_have_unlike_numbers_of_readouts(tmp_path):
    lines = acquisitions() + acquisitions(POINTS[:55], repetition=1)
    scan = nk.read(write_mrd(tmp_path / "a.h5", lines, HEADER))
    assert max(error(image, IMAGES) for image in scan.image()) < GRIDDING


@pytest.mark.parametrize(
    ("name", "step"), [("radial", np.pi / 57), ("radial360", 2 * np.pi / 57), ("golden", None)]
)
def test_spokes_are_read_by_the_name_of_their_order(tmp_path, name, step):
    data = sampled(IMAGES, radial(57, step=step))
    lines = [twix_line(data[:, n], n) for n in range(57)]
    settings = f"sKSpace.ucTrajectory = 0x2\nsKSpace.lBaseResolution = {SIZE}"
    np.save(tmp_path / "a.npy", data.T)
    mrd = write_mrd(tmp_path / "a.h5", [readout(data[:, n], n) for n in range(57)], HEADER)
    for path in (write_twix(tmp_path / "a.dat", lines, settings=settings), mrd, tmp_path / "a.npy"):
        assert error(nk.read(path, trajectory=name).image(), IMAGES) < GRIDDING
        with pytest.raises(nk.KspaceError, match="Set trajectory"):
            nk.read(path)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 0, 2), (1, 2, 0)])
@pytest.mark.parametrize(("arms", "coils"), [(1, 8), (4, 12), (16, 16)])
def test_spirals_without_a_trajectory_are_refused(tmp_path, order, arms, coils):
    gains = np.geomspace(0.2, 1, coils)[:, None, None]
    data = sampled(gains * coil_images(coils=coils), spiral(arms), noise=0.01)
    np.save(tmp_path / "a.npy", data.transpose(order))
    with pytest.raises(nk.KspaceError, match="Set trajectory"):
        nk.read(tmp_path / "a.npy")


def test_a_trajectory_that_does_not_fit_its_file_is_refused(tmp_path):
    damaged = np.where(POINTS > 0.49, np.nan, POINTS)
    np.savez(tmp_path / "a.npz", data=DATA, short=POINTS[1:], traj=damaged)
    mrd = write_mrd(tmp_path / "a.h5", acquisitions(damaged), HEADER)
    np.save(tmp_path / "t.npy", POINTS[1:])
    for path, name, cause in (
        (tmp_path / "a.npz", None, "NaN"),
        (tmp_path / "a.npz", "short", "does not fit"),
        (tmp_path / "a.npz", "other", "no trajectory other"),
        (mrd, None, "NaN"),
        (mrd, "t.npy", "does not fit"),
    ):
        with pytest.raises(nk.KspaceError, match=cause):
            nk.read(path, trajectory=name)


def test_cartesian_kspace_that_is_called_k_stays_cartesian(tmp_path):
    np.savez(tmp_path / "a.npz", k=fft(IMAGES), maps=coil_maps((SIZE, SIZE), 4))
    assert nk.read(tmp_path / "a.npz").trajectory is None


def test_pulseq_spokes_lie_where_the_sequence_puts_them(tmp_path):
    made = PulseqScan()
    made.sequence.set_definition("FOV", [0.128, 0.128, 0.012])
    for angle in np.arange(52) * np.pi / 52:
        made.excite()
        along = np.array([np.cos(angle), np.sin(angle)])
        for steps, duration in ((-42.5, 4e-4), (84, 9.4e-4)):
            lobes = [
                made.pp.make_trapezoid(
                    axis,
                    area=steps * part / 0.256,
                    duration=duration,
                    rise_time=1e-4,
                    system=made.system,
                )
                for axis, part in zip("xy", along + 1e-9, strict=True)
            ]
            adc = [made.pp.make_adc(64, dwell=1e-5, delay=1.5e-4)] * (steps > 0)
            made.sequence.add_block(*lobes, *adc)
    made.readouts = list(sampled(IMAGES, radial(52, step=np.pi / 52)).swapaxes(0, 1))
    scan = nk.read(made.write(tmp_path / "a.dat"))
    assert_allclose(scan.geometry.voxel_size, (12, 4, 4), rtol=1e-4)
    assert error(scan.image(), IMAGES) < GRIDDING


def test_barts_phantom_along_its_spokes_is_its_cartesian_one(tmp_path, program):
    for words in ("traj -r -x 64 -y 101 t", "phantom -k -s 2 -t t d", "phantom -k -s 2 -x 64 c"):
        subprocess.run([program("bart"), *words.split()], cwd=tmp_path, check=True)
    scan, cartesian = nk.read(tmp_path / "d.cfl", trajectory="t"), nk.read(tmp_path / "c.cfl")
    assert scan.geometry.read_first == cartesian.geometry.read_first
    inside = np.hypot(*positions((64, 64))) < 1
    assert np.corrcoef(scan.image()[inside], cartesian.image()[inside])[0, 1] > 0.97


@pytest.mark.parametrize("name", ["a.kspace.h5", "a.mrd"])
def test_saving_keeps_the_samples_and_the_trajectory(tmp_path, name):
    scan = nk.Scan.from_samples([DATA, 2 * DATA[:, ::-1]], [POINTS, POINTS[::-1]], SIZE)
    again = nk.read(nk.write(tmp_path / name, scan))
    assert_array_equal(again.trajectory, scan.trajectory)
    assert_array_equal(again.off_grid.samples, scan.off_grid.samples)
    assert_array_equal(again.kspace, scan.kspace)


def test_other_programs_find_the_trajectory_in_our_ismrmrd(tmp_path):
    path = nk.write(tmp_path / "a.mrd", nk.Scan.from_samples(DATA, POINTS, SIZE))
    with ismrmrd.Dataset(str(path), create_if_needed=False) as dataset:
        spoke = dataset.read_acquisition(5)
        header = ismrmrd.xsd.CreateFromDocument(dataset.read_xml_header())
    assert header.encoding[0].trajectory.value == "radial"
    assert nrmse(spoke.data, DATA[:, 5]) + nrmse(spoke.traj, POINTS[5] * SIZE) < 1e-6
