import threading

import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.simulation.vessels import veins
from tests.support.partial import cut
from tests.support.truth import coil_maps, fft, nrmse, scan_of


def vein_at(row, phase=-1.0, coils=1):
    image = np.ones((64, 48), complex)
    image[row, 20] = np.exp(1j * phase)
    return fft(image * coil_maps((64, 48), coils))


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("scale", [1e-20, 1e6])
def test_a_vein_is_darkened_by_the_published_mask(coils, scale):
    image = nk.susceptibility_weighted(scan_of(scale * vein_at(30, coils=coils))) / scale
    assert image.dtype == np.float32
    assert image[30, 20] == pytest.approx((1 - 1 / np.pi) ** 4, abs=0.015)
    assert image[40, 30] == pytest.approx(1, abs=0.01)


def test_the_sign_and_the_power_are_used():
    scan = scan_of(vein_at(30, phase=1.0))
    assert nk.susceptibility_weighted(scan)[30, 20] == pytest.approx(1)
    image = nk.susceptibility_weighted(scan, veins="positive", power=1)
    assert image[30, 20] == pytest.approx(1 - 1 / np.pi, abs=0.01)


def test_the_projection_slides_along_the_slices_only():
    rows = [16, 24, 32, 40]
    kspace = np.stack([[vein_at(row), vein_at(8)] for row in rows])
    scan = nk.Scan.from_array(kspace, "slice,echo,coil,phase,read")
    image = nk.susceptibility_weighted(scan, slices=3)
    dark = [np.flatnonzero(plane[:, 20] < 0.5).tolist() for plane in image[:, 0]]
    assert dark == [rows[:2], rows[:3], rows[1:], rows[2:]]


def test_filling_brings_the_veins_closer_to_the_full_scans():
    full = veins(96)
    short, truth = scan_of(cut(full.kspace, -12)), nk.susceptibility_weighted(full)
    after, before = (
        nrmse(nk.susceptibility_weighted(scan), truth)
        for scan in (nk.partial_fourier(short).scan, short)
    )
    assert after < 0.8 * before


def test_what_cannot_be_weighted_is_explained():
    scan, cancel = scan_of(vein_at(30)), threading.Event()
    with pytest.raises(nk.KspaceError, match="needs the phase"):
        nk.susceptibility_weighted(nk.Scan.from_array(scan.image(), domain="image"))
    with pytest.raises(nk.KspaceError, match="axis named slice"):
        nk.susceptibility_weighted(scan, slices=4)
    with pytest.raises(nk.KspaceError, match=r"Use result\.scan"):
        nk.susceptibility_weighted(nk.partial_fourier(scan))
    cancel.set()
    with pytest.raises(nk.CancelledError):
        nk.susceptibility_weighted(scan, cancel=cancel)
