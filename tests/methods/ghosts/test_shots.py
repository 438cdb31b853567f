import numpy as np

import napari_kspace as nk
from tests.support.epi import ring_maps
from tests.support.files import mrd_header, readout, write_mrd
from tests.support.truth import complex_noise, fft, head, nrmse, positions, rss

SHAPE = (48, 44)
COILS = head(SHAPE) * ring_maps(SHAPE)
TRUTH = rss(fft(COILS))
LINES = np.arange(48)


def diffusion(rng, shots, gains=None):
    """Each shot's phase is a tilt and a bump. `shots` has each line's, or -1."""
    y, x = positions(SHAPE)
    kspace = 0.01 * complex_noise(rng, COILS.shape)
    for shot, gain in enumerate(gains or [1] * (shots.max() + 1)):
        a, b, c, d = rng.uniform(-2, 2, 4)
        phase = 2 * shot + a * y + b * x + c * np.exp(-4 * (y**2 + (x - d / 4) ** 2))
        kspace[:, shots == shot] += gain * fft(COILS * np.exp(1j * phase))[:, shots == shot]
    return kspace * (shots >= 0)[:, None]


def error(image):
    return nrmse(image[TRUTH > 0.1], TRUTH[TRUTH > 0.1])


def test_shots_are_aligned_with_no_reference(rng):
    scan = nk.Scan.from_array(diffusion(rng, LINES % 3), "coil,phase,read")
    assert error(nk.deghost(scan, "shots", shots=3).image) < 0.2 * error(scan.image())


def test_an_unweighted_frame_gives_the_maps_and_a_lost_shot_is_left_out(rng):
    still = 3 * fft(COILS) + 0.01 * complex_noise(rng, COILS.shape)
    frames = np.array([diffusion(rng, LINES % 4, gains=[1, 0.1, 1, 1]), still])
    scan = nk.Scan.from_array(frames, "repetition,coil,phase,read", shots=LINES % 4)
    result = nk.deghost(scan, "shots", workers=1)
    assert error(result.image[0]) < 0.2 * error(scan.image()[0])
    assert result.report["metrics"]["rejected_shots"] == [[1], None]
    np.testing.assert_array_equal(result.scan.kspace[1], scan.kspace[1])


def test_correct_aligns_the_shots_of_each_average_and_then_the_averages(tmp_path, rng):
    lines = [
        readout(kspace[:, line], line, average=average, segment=line % 2)
        for average, kspace in enumerate(diffusion(rng, LINES % 2) for _ in range(2))
        for line in [*range(0, 48, 2), *range(1, 48, 2)]
    ]
    header = mrd_header((44, 48, 1), centres=(24, 0))
    scan = nk.read(write_mrd(tmp_path / "a.h5", lines, header))
    result = nk.correct(scan, workers=1)
    assert [finding["artifact"] for finding in result.report["findings"]] == ["shot_phase"]
    assert error(result.image[0]) < 0.1 < 0.3 < error(rss(scan.kspace.mean(axis=0)))
    np.testing.assert_array_equal(*result.image)


def test_a_faint_phase_without_noise_leaves_the_object_in_its_place():
    still = nk.phantom("abdomen", size=48, coils=8, phase=1.0)
    scan = nk.simulate(still, shots=2, shot_phase=0.3).scan
    after = nk.deghost(scan, "shots").image
    assert nrmse(after, still.image()) < 0.5 * nrmse(scan.image(), still.image())


def test_too_few_coils_are_named(rng):
    scan = nk.Scan.from_array(diffusion(rng, LINES % 4)[:4], "coil,phase,read", shots=LINES % 4)
    assert "twice as many coils" in nk.deghost(scan, "shots").report["notes"][0]
