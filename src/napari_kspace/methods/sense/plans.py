"""Says how each kind of scan is unfolded: by bands, across the readout, or slice by slice."""

from typing import Any

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.scan import Scan
from napari_kspace.core.volume import Check
from napari_kspace.engine.method import Correct, SweepPlan
from napari_kspace.methods.sense import multiband, volume
from napari_kspace.methods.sense.options import CalibrationOptions, CoilOptions


def plan(
    name: str, correct: Correct[Any], scan: Scan, options: CalibrationOptions, check: Check
) -> SweepPlan | None:
    if scan.bands is None:
        return volume.plan(correct, scan, options, check)
    if name not in ("adaptive", "plain") or not isinstance(options, CoilOptions):
        raise KspaceError(f"{name} does not separate bands. Use adaptive or plain.")
    return multiband.plan(scan, options, check, has_prior=name != "plain")
