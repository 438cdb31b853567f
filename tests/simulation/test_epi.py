import numpy as np
import pytest

import napari_kspace as nk
from tests.support import epi
from tests.support.truth import fft, head, ifft, nrmse, scan_of


def test_bands_add_up_shifted_slices_and_share_their_noise():
    kspace = epi.slices(4)
    scan = nk.simulate(scan_of(kspace), bands=2, noise=1e-3, calibration_lines=8).scan
    images = ifft(kspace)
    assert nrmse(ifft(scan.kspace[1]), images[1] + np.roll(images[3], 12, axis=1)) < 0.01
    np.testing.assert_array_equal(scan.kspace[1], scan.kspace[3])
    assert nrmse(scan.calibration, kspace[:, :, 8:16]) < 1e-6
    with pytest.raises(nk.KspaceError, match="multiple of 3"):
        nk.simulate(scan_of(kspace), bands=3)


def test_shot_phase_ghosts_by_the_shots_and_keeps_the_energy():
    image = np.pad(head((16, 32)), ((24, 24), (0, 0)))
    scan = nk.simulate(scan_of(fft(image)), shots=2, shot_phase=1.0).scan
    energy = scan.image() ** 2
    assert nrmse(energy + np.roll(energy, 32, 0), image**2 + np.roll(image**2, 32, 0)) < 1e-4
    assert energy[:16].sum() + energy[-16:].sum() > 0.05 * energy.sum()
    assert scan.shots[:4].tolist() == [0, 1, 0, 1]
