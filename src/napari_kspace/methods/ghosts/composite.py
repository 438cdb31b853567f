"""The composite method of Yang (1998), section 8.2."""

from dataclasses import dataclass

import numpy as np

from napari_kspace.contours.regions import GHOST_ONLY, label_regions
from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import array_option, option
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.ghosts.options import ModelOptions, check_unfolded, prepare
from napari_kspace.methods.ghosts.outcome import NO_GHOSTS, subtracted, untouched
from napari_kspace.methods.ghosts.windows import estimate_dtfs, place_windows
from napari_kspace.model.starts.ghosts.search import fit_model
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.fourier import centred, fft, ifft, uncentred
from napari_kspace.physics.ghosts import ghost_response
from napari_kspace.physics.solvers import inner


@dataclass(frozen=True, kw_only=True)
class CompositeOptions(ModelOptions):
    """What `composite` takes."""

    windows: Array | None = array_option(
        "The circles in which DTFs are estimated, each as (phase, read, radius) in pixels, on the "
        "object's edge where no ghost overlaps. By default there is one on each side.",
        dtype=np.float32,
        axes=("window", "value"),
    )
    window_radius: float | None = option(
        None,
        "Of the automatic windows. By default 34 in 256 lines, where the thesis has about 30.",
        unit="pixels",
        limits=(2, 1024),
        advanced=True,
    )
    ballooning: float | None = option(
        None,
        "Confines each ghost to the object's region, shifted and grown by this much, as the "
        "thesis does with 5. By default a ghost may lie anywhere.",
        unit="pixels",
        limits=(0, 64),
        advanced=True,
    )
    iterations: int = option(50, "Passes along the two paths.", limits=(1, 1000), advanced=True)


def _correct(plane: Plane, options: CompositeOptions, tick: Tick) -> CorrectedPlane:
    check_unfolded(plane)
    support, offsets, dtfs = options.support, options.offsets, options.dtfs
    if support is None or offsets is None:
        model = fit_model(plane, support, offsets, lambda done: tick(0.7 * done))
        support, offsets = model.support, model.offsets
    if not (offsets and support.any()):
        return untouched(plane, options, NO_GHOSTS, support, ())
    extras = {}
    if dtfs is None:
        if (windows := options.windows) is None:
            windows = place_windows(support, offsets, options.window_radius)
        dtfs, extras["windows"] = estimate_dtfs(plane, support, offsets, windows), windows
    response = ghost_response(offsets, dtfs, support.shape) * plane.mask
    reach = np.ones_like(support)
    if options.ballooning is not None:
        reach = label_regions(support, offsets, options.ballooning) >= GHOST_ONLY
    ghosts = _iterate(plane.kspace, response, support, reach, options.iterations, tick)
    return subtracted(plane, options, ghosts, support, offsets, {"dtfs": dtfs, **extras})


def _iterate(
    kspace: ComplexArray,
    response: ComplexArray,
    support: BoolArray,
    reach: BoolArray,
    iterations: int,
    tick: Tick,
) -> ComplexArray:
    """Return the k-space of the ghosts, by equations 8.1 to 8.3. `reach` is their region."""
    recorded, response, inside = (
        ifft(uncentred(kspace)),
        uncentred(response),
        uncentred(support),
    )
    # Ghosts with twice the amplitude of the whole image have diverged.
    ghosts, limit = np.zeros_like(recorded), 4 * inner(recorded, recorded)
    reach = uncentred(reach)
    for iteration in range(iterations):
        tick(0.7 + 0.3 * iteration / iterations)
        from_regions = np.where(inside, ghosts, recorded) * reach
        from_model = ifft(response * fft(inside * (recorded - ghosts)))
        ghosts = (from_regions + from_model) / 2
        if inner(ghosts, ghosts) > limit:
            raise KspaceError(
                "composite diverged: its DTFs make ghosts stronger than the object. Move the "
                "windows to where no ghost overlaps it, or use joint."
            )
    return centred(fft(ghosts))


METHOD = Method(
    name="composite",
    title="Drawn regions (Yang)",
    summary="Yang's method: estimates each DTF in windows, then iterates on regions and model.",
    options=CompositeOptions,
    correct=_correct,
    plan=refuse_aliased_volume,
    prepare=prepare,
)
