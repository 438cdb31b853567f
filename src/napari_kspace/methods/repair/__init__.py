"""Repair of samples that a fault of the scanner or a brief movement has spoiled."""

import threading

from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family
from napari_kspace.engine.runner import Progress, run
from napari_kspace.methods.repair import average, marks, refill

REPAIR = Family(
    function="repair",
    summary="Repair spikes, zippers, offsets, interference and corrupted lines.",
    methods=(refill.METHOD, marks.BLANK, marks.KEEP, average.METHOD),
    needs_processes=True,
)


def repair(
    scan: Scan,
    method: object = REPAIR.default,
    bad: object = None,
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
    **options: object,
) -> Result:
    """Find the bad samples of every slice and repair them, or refill those that are marked.

    Parameters
    ----------
    scan
        Complex data. Corrupted lines are found only with several coils.
    method
        ``"refill"`` predicts bad samples from their neighbours in all coils. ``"blank"`` sets the
        marked samples to zero, and ``"keep"`` all others. ``"average"`` averages repetitions. An
        array in this place is `bad`.
    bad
        The samples to treat: boolean (phase, read), or one for each slice. No others are then
        looked for.
    progress
        Called with the fraction done, from worker threads, one call at a time.
    cancel
        Setting this event stops the run, which raises `CancelledError`.
    workers
        How many cores to use. By default, all.
    **options
        The method's other options. ``napari-kspace repair --help`` lists them.

    Returns
    -------
    Result
        ``extras["replaced"]`` marks the samples that were replaced, and ``extras["removed"]`` is
        the image of all that was taken out. A zipper or an offset is subtracted from every sample.
        Otherwise, the samples that were not replaced stay as measured.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_kspace as nk
    >>> bad = np.zeros((64, 64), bool)
    >>> bad[40] = True
    >>> int(nk.repair(nk.phantom(size=64, coils=4), bad=bad).extras["replaced"].sum())
    64
    """
    if not isinstance(method, str) and bad is None:
        method, bad = REPAIR.default, method
    if bad is not None:
        options["bad"] = bad
    return run(
        REPAIR, scan, str(method), options, progress=progress, cancel=cancel, workers=workers
    )
