"""The reconstruction of radial, spiral and PROPELLER scans."""

import threading

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family
from napari_kspace.engine.runner import Progress, run
from napari_kspace.methods.off_grid import fitted, marks

OFF_GRID = Family(
    function="reconstruct",
    summary="Correct a radial, spiral or PROPELLER scan.",
    methods=(fitted.METHOD, marks.REFILL, marks.BLANK, marks.KEEP),
    needs_processes=True,
    off_grid="samples",
)


def reconstruct(
    scan: Scan,
    method: str = OFF_GRID.default,
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
    **options: object,
) -> Result:
    """Remove streaks, gradient delays, motion, bad readouts and off-resonance blur.

    Each is a term of one model, and is kept only if the model then predicts hidden samples
    clearly better. A scan that needs none keeps its plain gridding.

    Parameters
    ----------
    scan
        One with a trajectory.
    method
        ``"fitted"`` selects the terms. ``"refill"``, ``"blank"`` and ``"keep"`` treat the readouts
        that pass through the marks in ``bad``.
    progress, cancel, workers
        As for `unring`.
    **options
        The method's options. ``napari-kspace reconstruct --help`` lists them.

    Returns
    -------
    Result
        Its scan has the samples that the stated trajectory would have given. The extras are
        ``delays``, ``trace``, ``rejected`` and ``field``, of the terms that were kept.

    Examples
    --------
    >>> import napari_kspace as nk
    >>> scan = nk.simulate(nk.phantom(size=48, coils=4), sampling="golden", readouts=20).scan
    >>> list(nk.reconstruct(scan).report["metrics"]["evidence"])
    ['streaks']
    """
    return run(OFF_GRID, scan, method, options, progress=progress, cancel=cancel, workers=workers)
