"""Removal of Gibbs ringing."""

import threading

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family
from napari_kspace.engine.runner import Progress, run
from napari_kspace.methods.ringing import adaptive, hybrid, membrane, plate, subvoxel, tv, window
from napari_kspace.methods.ringing.removed import removed

RINGING = Family(
    function="unring",
    off_grid="gridded",
    summary="Remove Gibbs ringing.",
    methods=tuple(m.METHOD for m in (adaptive, tv, subvoxel, hybrid, membrane, plate, window)),
    extras=removed,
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
    """Remove Gibbs ringing from every slice of a scan, and across the slices of a 3D scan.

    Parameters
    ----------
    scan
        Complex or magnitude data, from one coil or many.
    method
        ``"adaptive"`` extrapolates k-space along the image's own edges, and ``"tv"`` so that its
        total variation is least [1]_. ``"subvoxel"`` resamples each pixel where it rings least
        [2]_. ``"hybrid"``, ``"membrane"`` and ``"plate"`` smooth ripple and noise between edges
        [3]_. ``"window"`` tapers k-space.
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
        On the scan's grid, made ``zoom`` times finer, and on its intensity scale. The extra
        ``removed`` is the source's image less the result's. The three priors add
        ``line_processes``, which is near 1 at the edges that they kept.

    References
    ----------
    .. [1] Block, Uecker and Frahm (2008), "Suppression of MRI truncation artifacts using total
       variation constrained data extrapolation".
    .. [2] Kellner, Dhital, Kiselev and Reisert (2016), "Gibbs-ringing artifact removal based on
       local subvoxel-shifts".
    .. [3] Lee (1998), "Using Bayesian approaches to reduce truncation artifact in magnetic
       resonance imaging".

    Examples
    --------
    >>> import napari_kspace as nk
    >>> nk.unring(nk.phantom(size=48), zoom=2).image.shape
    (96, 96)
    """
    return run(RINGING, scan, method, options, progress=progress, cancel=cancel, workers=workers)
