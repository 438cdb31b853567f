"""`diagnose`: names a scan's artifacts, with the evidence."""

import threading
from collections.abc import Callable, Iterator

from napari_kspace.core.scan import Scan
from napari_kspace.engine.runner import Progress, check_scan
from napari_kspace.pipeline import off_grid
from napari_kspace.pipeline.chain import Chain
from napari_kspace.pipeline.examination import DOUBTFUL as DOUBTFUL
from napari_kspace.pipeline.examination import IN_THE_MASK, LOOKS, Examination
from napari_kspace.pipeline.findings import ARTIFACTS, Finding


def diagnose(
    scan: Scan,
    *,
    on_finding: Callable[[Finding], None] | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    workers: int | None = None,
) -> tuple[Finding, ...]:
    """Find faults of the scanner, acceleration, motion, partial Fourier and truncation.

    Faults and motion are terms of one model. A term is found if, with it, the model predicts
    hidden samples clearly better. Of a larger stack, eight slices from all over it are examined,
    and all for spikes.

    Parameters
    ----------
    scan
        Complex or magnitude data, from one coil or many.
    on_finding
        Called with each finding as soon as it is made. Those that the mask shows come first.
    progress, cancel, workers
        As for `unring`.

    Returns
    -------
    tuple of Finding
        In the order in which `correct` treats them. Empty for a clean scan.

    Examples
    --------
    >>> import napari_kspace as nk
    >>> [finding.artifact for finding in nk.diagnose(nk.phantom(size=96, measured=48))]
    ['truncation']
    """
    check_scan(scan, "diagnose")
    chain = Chain(scan, LOOKS, progress, cancel, workers)
    found = {}
    for finding in off_grid.examine(chain) if scan.off_grid else _on_grid(scan, chain):
        found[finding.artifact] = finding
        if on_finding is not None:
            on_finding(finding)
    chain.finish()
    return tuple(found[name] for name in ARTIFACTS if name in found)


def _on_grid(scan: Scan, chain: Chain) -> Iterator[Finding]:
    examination = Examination(scan, chain)
    for name in dict.fromkeys([*IN_THE_MASK, *ARTIFACTS]):
        if name == next(iter(ARTIFACTS)):
            examination = examination.on_likelier_axis()
        if finding := examination.find(name):
            yield finding
