"""Removal of Gibbs ringing."""

import threading

from napari_kspace.core.method import Family
from napari_kspace.core.result import Result
from napari_kspace.core.runner import Progress, run
from napari_kspace.core.scan import Scan
from napari_kspace.methods.ringing import tv

RINGING = Family(
    function="unring",
    summary="Remove Gibbs ringing.",
    methods=(tv.METHOD,),
)


def unring(
    scan: Scan,
    method: str = RINGING.default,
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
    **options: object,
) -> Result:
    """Remove Gibbs ringing from every slice of a scan.

    Parameters
    ----------
    scan
        Complex or magnitude data, from one coil or many.
    method
        ``"tv"`` extrapolates k-space so that the image's total variation is least [1]_.
    progress
        Called with the fraction done, from worker threads, one call at a time.
    cancel
        Setting this event stops the run, which raises `CancelledError`.
    workers
        How many cores to use. By default, all.
    **options
        The method's options, such as ``zoom``. ``napari-kspace unring --help`` lists them.

    Returns
    -------
    Result
        On the scan's grid, made ``zoom`` times finer, and on its intensity scale.

    References
    ----------
    .. [1] Block, Uecker and Frahm (2008), "Suppression of MRI truncation artifacts using total
       variation constrained data extrapolation".

    Examples
    --------
    >>> import napari_kspace as nk
    >>> nk.unring(nk.phantom(size=48), method="tv", zoom=2).image.shape
    (96, 96)
    """
    return run(RINGING, scan, method, options, progress=progress, cancel=cancel, workers=workers)
