"""Removal of the ghosts that periodic motion leaves along the phase axis."""

import threading

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family
from napari_kspace.engine.runner import Progress, run
from napari_kspace.methods.ghosts import automatic, composite, hedley, mitsa, riek, shots, zeng

GHOSTS = Family(
    function="deghost",
    summary="Remove motion ghosts.",
    methods=(
        automatic.AUTO,
        automatic.BREATHING,
        automatic.PULSATION,
        automatic.JOINT,
        composite.METHOD,
        mitsa.METHOD,
        hedley.METHOD,
        zeng.METHOD,
        riek.METHOD,
        automatic.NYQUIST,
        shots.METHOD,
    ),
    needs_processes=True,
)


def deghost(
    scan: Scan,
    method: str = GHOSTS.default,
    support: object = None,
    offsets: object = None,
    dtfs: object = None,
    *,
    reference: object = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
    **options: object,
) -> Result:
    """Remove the ghosts of periodic motion from every slice of a scan.

    Parameters
    ----------
    scan
        Complex data from one coil or many. In a magnitude image ghosts are located, and removed
        only if they were in phase with the object.
    method
        ``"auto"`` chooses among ``"nyquist"``, ``"shots"``, and the next three.
        ``"breathing"`` solves for a deforming body, and ``"pulsation"`` for vessels that ghost.
        ``"joint"`` finds separate ghosts on its own. ``"composite"`` is the method of [1]_.
        ``"mitsa"``, ``"zeng"``, ``"hedley"`` and ``"riek"`` correct rigid motion through the slice.
        ``"nyquist"`` removes the N/2 ghost of EPI, and ``"shots"`` the ghosts of shots that differ
        in phase. These two take none of the next four arguments.
    support
        The object's region: boolean (phase, read), or one for each slice. By default it is found.
        For ``"breathing"`` and ``"pulsation"``, it limits what may move.
    offsets
        Each ghost's distance in pixels, positive toward higher rows. By default they are found.
    dtfs
        One centred (phase, read) distortion transfer function for each offset. By default they
        are estimated.
    reference
        The same scan without motion, or its k-space. It serves only to report C.
    progress
        Called with the fraction done, from worker threads, one call at a time.
    cancel
        Setting this event stops the run, which raises `CancelledError`.
    workers
        How many cores to use. By default, all.
    **options
        The method's other options. ``napari-kspace deghost --help`` lists them.

    Returns
    -------
    Result
        Its metrics are ``G``, the percentage of the background's energy that remains, and with a
        reference ``C``, that of the error within the support. Its extras are ``support``,
        ``regions``, ``ghosts``, and ``dtfs``, ``windows`` or ``modulation``. ``"nyquist"`` gives
        ``ghost_percent``, and the ``phase`` between odd and even lines in each column.
        ``"breathing"`` gives each line's ``depth`` and the ``field``, whose product is the
        displacement in pixels. ``"pulsation"`` gives the ``vessels``.

    References
    ----------
    .. [1] Yang (1998), "An image processing approach for motion artifact suppression in magnetic
       resonance imaging", M.Sc. thesis, University of Calgary.

    Examples
    --------
    >>> import napari_kspace as nk
    >>> nk.deghost(nk.phantom("abdomen", size=64)).report["notes"]
    ['No ghosts were found, so nothing was changed.']
    """
    if isinstance(reference, Scan):
        reference = reference.kspace
    named = {"support": support, "offsets": offsets, "dtfs": dtfs, "reference": reference}
    options |= {name: value for name, value in named.items() if value is not None}
    return run(GHOSTS, scan, method, options, progress=progress, cancel=cancel, workers=workers)
