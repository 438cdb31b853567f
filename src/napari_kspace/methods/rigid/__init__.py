"""Correction of rigid motion in the plane."""

import threading

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family
from napari_kspace.engine.runner import Progress, run
from napari_kspace.methods.rigid import (
    autofocus,
    drift,
    edges,
    expansion,
    known,
    navigator,
    projections,
    wood,
    zoroofi,
)

RIGID = Family(
    function="refocus",
    summary="Correct rigid motion in the plane.",
    methods=tuple(
        m.METHOD
        for m in (autofocus, known, edges, projections, navigator, zoroofi, wood, expansion, drift)
    ),
    needs_processes=True,
)


def refocus(
    scan: Scan,
    method: str = RIGID.default,
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
    **options: object,
) -> Result:
    """Correct each slice for motion of the whole object between its lines.

    Parameters
    ----------
    scan
        Complex data, from one coil or many.
    method
        ``"autofocus"`` finds shifts and rotation from the data, also between shots and in an
        accelerated scan, and leaves a still scan as it is.
        ``"known"`` undoes a ``trace`` of shifts and rotations. ``"edges"`` and
        ``"projections"`` are Felmlee's and Hedley's methods [1]_. From the same thesis come
        ``"navigator"``, for a scan with navigator echoes; ``"zoroofi"``, which joins those two
        and can estimate small rotations; ``"wood"``, for a few nods; and ``"expansion"``, which
        undoes a given change of size. ``"drift"`` moves the frames of a series back along phase.
    progress
        Called with the fraction done, from worker threads, one call at a time.
    cancel
        Setting this event stops the run, which raises `CancelledError`.
    workers
        How many cores to use. By default, all.
    **options
        The method's options. ``napari-kspace refocus --help`` lists them.

    Returns
    -------
    Result
        Except after ``"projections"``, ``extras["trace"]`` is (..., phase, 3): each line's shift
        along the phase and read axes in pixels, and its rotation in degrees. ``"motion"`` is the
        same without the shifts that only imitate a ``"phase_error"``. Each line also has its
        ``"time"``, and whether it was ``"rejected"``.

    References
    ----------
    .. [1] Yang (1998), thesis on the suppression of motion artifacts in MRI, chapter 2.

    Examples
    --------
    >>> import napari_kspace as nk
    >>> moved = nk.simulate(nk.phantom(size=64), translation=(3, 2))
    >>> nk.refocus(moved.scan).report["options"]["motion"]
    'jerks'
    """
    return run(RIGID, scan, method, options, progress=progress, cancel=cancel, workers=workers)
