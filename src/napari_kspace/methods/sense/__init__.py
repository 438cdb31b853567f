"""SENSE: unfolding of accelerated scans with the sensitivities of their coils."""

import threading
from collections.abc import Sequence

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.core.volume import is_aliased_in_3d
from napari_kspace.engine.method import Family
from napari_kspace.engine.options import build
from napari_kspace.engine.planes import scaled_plane
from napari_kspace.engine.runner import Progress, check_scan, run
from napari_kspace.engine.scan_options import fitted_options, options_of_plane
from napari_kspace.engine.threads import single_threaded_blas
from napari_kspace.methods.sense import adaptive, grappa, grf, hmrf, plain, tikhonov
from napari_kspace.methods.sense.calibration import frame_shape, prepare
from napari_kspace.methods.sense.pattern import has_gaps
from napari_kspace.methods.sense.prepared import PreparedSense
from napari_kspace.methods.sense.problem import NOTHING_SKIPPED
from napari_kspace.physics.arrays import Shape, shape_text
from napari_kspace.physics.solvers import no_report

_DIRECT = {module.DIRECT.name: module.DIRECT for module in (hmrf, grf, tikhonov, plain)}

SENSE = Family(
    function="sense",
    summary="Unfold an accelerated scan.",
    methods=(adaptive.METHOD, *(direct.method for direct in _DIRECT.values()), grappa.METHOD),
    needs_processes=True,
)


def sense(
    scan: Scan,
    method: str = SENSE.default,
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
    **options: object,
) -> Result:
    """Restore the lines that an accelerated scan skipped, in every coil and slice.

    A 3D scan may skip lines along phase, along partitions, or both. The bands of a multiband scan
    are separated too, by one linear operator for all frames.

    Parameters
    ----------
    scan
        Complex data from several coils, with calibration lines or a reference scan.
    method
        ``"adaptive"`` takes any Cartesian mask. ``"hmrf"`` and ``"grf"`` [1]_, ``"tikhonov"`` and
        ``"plain"`` need evenly spaced lines, and do not iterate. ``"grappa"`` [2]_ works in
        k-space, with no coil maps.
    progress
        Called with the fraction done, from worker threads, one call at a time.
    cancel
        Setting this event stops the run, which raises `CancelledError`.
    workers
        How many cores to use. By default, all.
    **options
        Such as ``calibration`` (a Scan, k-space or a file), ``maps``, ``support`` and
        ``background``. ``napari-kspace sense --help`` lists them all.

    Returns
    -------
    Result
        Its scan keeps the coils and the measured samples. Zero padding and the missing side of a
        partial-Fourier scan stay unmeasured. Its extras are ``maps``, and ``g_factor`` if the
        lines are evenly spaced. ``"grappa"`` has neither, and a multiband scan no maps.

    References
    ----------
    .. [1] Chun and Talavage, "Edge-preserving non-iterative MAP SENSE MRI reconstruction".
    .. [2] Griswold et al. (2002), "Generalized autocalibrating partially parallel acquisitions
       (GRAPPA)".

    Examples
    --------
    >>> import napari_kspace as nk
    >>> full = nk.phantom(size=64, coils=4, noise=0.01)
    >>> lines = np.arange(64)[:, np.newaxis]
    >>> mask = (lines % 2 == 0) | (abs(lines - 32) < 8)
    >>> sense(Scan.from_array(full.kspace, full.axes, mask=mask)).report["notes"]
    ['Unfolded an acceleration of 2.']
    """
    values = _with_arrays(options)
    return run(SENSE, scan, method, values, progress=progress, cancel=cancel, workers=workers)


def prepare_sense(
    scan: Scan, method: str = "hmrf", *, index: int | Sequence[int] | None = None, **options: object
) -> PreparedSense:
    """Do all that frames share once, and return the operator that unfolds each of them.

    Parameters
    ----------
    scan
        An accelerated frame with its calibration, or the whole series.
    method
        ``"hmrf"``, ``"grf"``, ``"tikhonov"`` or ``"plain"``.
    index
        The plane to prepare from, by the scan's leading axes. A series of one slice needs none.
    **options
        As for `sense`.

    Returns
    -------
    PreparedSense
        Call it with (..., coil, phase, read) k-space to get complex (..., phase, read) images.

    Examples
    --------
    >>> import napari_kspace as nk
    >>> full = nk.phantom(size=64, coils=4, noise=0.01)
    >>> frame = Scan.from_array(full.kspace, full.axes, mask=np.arange(64)[:, np.newaxis] % 2)
    >>> unfold = prepare_sense(frame, "grf", calibration=full)
    >>> unfold(np.stack([frame.kspace] * 3)).shape
    (3, 64, 64)
    """
    check_scan(scan, "prepare_sense")
    if not isinstance(method, str) or method not in _DIRECT:
        raise KspaceError(
            f"prepare_sense takes a method that does not iterate: {', '.join(_DIRECT)}; "
            f"not {method!r}."
        )
    direct, place = _DIRECT[method], _checked_index(scan, index)
    given = build(direct.options, _with_arrays(options), f"The method {method}")
    given = fitted_options(given, scan)
    if is_aliased_in_3d(scan) or scan.bands is not None:
        raise KspaceError(
            "An operator serves one slice, and the slices of this scan fold onto each other. "
            "Use sense."
        )
    with single_threaded_blas():
        scan, given = prepare(scan, given, no_report)
        if (plane := scaled_plane(scan, place)) is None:
            raise KspaceError("This slice is all zeros, so it holds no signal. Choose another.")
        if not has_gaps(plane.mask):
            raise KspaceError(
                f"{NOTHING_SKIPPED} Give an accelerated frame, and this as calibration."
            )
        own = options_of_plane(given, stack_shape(scan), place)
        return PreparedSense(*direct.operator(plane, own, no_report))


def _with_arrays(options: dict[str, object]) -> dict[str, object]:
    reference = options.get("calibration")
    return {**options, "calibration": reference.kspace} if isinstance(reference, Scan) else options


def _checked_index(scan: Scan, index: int | Sequence[int] | None) -> Shape:
    stack = stack_shape(scan)
    if index is None and set(frame_shape(scan)) <= {1}:
        return (0,) * len(stack)
    place = np.atleast_1d(np.asarray(index))
    fits = place.shape == (len(stack),) and (not stack or place.dtype.kind in "iu")
    if not fits or (place < 0).any() or (place >= stack).any():
        planes = f"{shape_text(stack)} ({', '.join(scan.leading_axes)})" if stack else "one"
        raise KspaceError(
            f"An operator serves one slice. Give an index among this scan's planes: {planes}."
        )
    return tuple(place.tolist())
