"""Simulation of artifacts, on a phantom or any other scan."""

import threading

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family
from napari_kspace.engine.runner import Progress, run
from napari_kspace.simulation import corruption

ARTIFACTS = Family(
    function="simulate",
    off_grid="gridded",
    summary="Add artifacts to a scan, to try a method against the truth.",
    methods=(corruption.METHOD,),
)


def simulate(
    scan: Scan,
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
    **options: object,
) -> Result:
    """Add any combination of artifacts to a scan, along a 3D scan's partitions too.

    Parameters
    ----------
    scan
        The truth. A scan straight from `phantom` is moved analytically, line by line.
    progress
        Called with the fraction done, from worker threads, one call at a time.
    cancel
        Setting this event stops the run, which raises `CancelledError`.
    workers
        How many cores to use. By default, all.
    **options
        The artifacts, such as ``truncation``, ``noise``, ``translation`` and ``spikes``, and the
        ``seed``. ``napari-kspace simulate --help`` lists them.

    Returns
    -------
    Result
        Its ``scan`` has the artifacts, and its ``source`` is the truth. ``extras["trace"]`` is the
        rigid motion as `refocus` takes it, and ``extras["expansion"]`` each line's expansion.
        With ``breathing``, ``extras["depth"]`` is each line's depth of breath.

    Examples
    --------
    >>> import napari_kspace as nk
    >>> result = nk.simulate(nk.phantom(size=64), truncation=32, noise=0.01)
    >>> int(result.scan.mask.sum()), int(result.source.mask.sum())
    (1024, 4096)
    """
    return run(
        ARTIFACTS,
        scan,
        ARTIFACTS.default,
        options,
        progress=progress,
        cancel=cancel,
        workers=workers,
    )
