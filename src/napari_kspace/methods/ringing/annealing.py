"""What the Bayesian priors of Lee (1998) share: their options, defaults and annealing.

Each finds the magnitude image f and the line processes l that minimise
``|f - g|^2 / (2 sigma^2) + lambda * sum((1 - l) * difference(f)^2 + alpha * l)``.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
import scipy

from napari_kspace.engine.method import CorrectedPlane, Plane, Tick
from napari_kspace.engine.options import array_option, option
from napari_kspace.methods.ringing.acquisition import Acquisition
from napari_kspace.methods.ringing.cliques import Clique
from napari_kspace.methods.ringing.options import RingingOptions
from napari_kspace.methods.ringing.sigma import measured_sigma
from napari_kspace.physics.arrays import Array, FloatArray
from napari_kspace.physics.fourier import root_sum_of_squares, to_image, to_kspace, zero_fill

PAPER_BETAS = 0.125 * 2.0 ** np.arange(22)
PAPER_STEPS = 50
# The annealing ends once every line process is this close to 0 or 1.
_DECIDED = 0.1
# Of the image's brightness, so that a scan with no noise has a likelihood too.
_LEAST_SIGMA = 1e-3
# A step is kept as an edge if it exceeds this many sigma, and this share of the strong edges.
# Higher values smooth more of the ripple away, and faint edges with it.
_EDGE_IN_SIGMAS, _EDGE_SHARE = 4, 0.2
# The default alpha of second differences, over that of first ones. Less keeps more creases.
_PLATE_SHARE = 0.6
# beta * lambda * alpha in the scaled schedule: from line processes near 1/2 to nearly binary ones.
_SCALED_SHARPNESSES = 2.0 ** np.arange(-1, 9)
# Lines can look decided while the image is still far from its minimum. Its error shrinks by
# 1 - step_size in each step, and the descent goes on for this many of those time constants.
_SETTLING = 8
_SPARE_STEPS = 5  # at each temperature, beyond one time constant, which may be a step or two
_EDGE_PERCENTILE = 97  # of the local range: edges cover a few percent of an image


@dataclass(frozen=True, kw_only=True)
class PriorOptions(RingingOptions):
    """The options of ``membrane`` and ``plate``."""

    sigma: float | None = option(
        None,
        "The deviation of the noise. By default it is measured in the background, or estimated.",
        unit="the image's intensity",
        limits=(0, 1e30),
    )
    background: Array | None = array_option(
        "Pixels that hold only noise, in which sigma is measured.",
        dtype=np.bool_,
        axes=("phase", "read"),
    )
    lam: float | None = option(
        None,
        "The paper's lambda: more smooths more. By default it follows the ripple's period.",
        unit="1 / sigma squared",
        limits=(1e-3, 1e3),
    )
    alpha: float | None = option(
        None,
        "The penalty for an edge: more keeps fewer. By default it follows the noise and the "
        "strongest edges.",
        unit="sigma squared",
        limits=(1e-6, 1e9),
    )
    schedule: Literal["scaled", "paper"] = option(
        "scaled",
        "scaled starts from the image, at a temperature set by alpha. paper starts from a flat "
        "image, and doubles beta from 0.125 up to 22 times, with 50 steps each.",
        advanced=True,
    )


@dataclass(frozen=True)
class Setting:
    """What a prior builds its cliques from, on the plane's scale."""

    axes: tuple[int, ...]
    """Those to smooth along. The ringing runs along the first."""
    sigma: float
    first_alpha: float
    """The default for first differences."""
    second_alpha: float

    def alpha(self, given: float | None, default: float) -> float:
        return default if given is None else given * self.sigma**2


_Options = TypeVar("_Options", bound=PriorOptions)


def restore(
    prior: Callable[[Setting, _Options], Sequence[Clique]],
    plane: Plane,
    options: _Options,
    tick: Tick,
) -> CorrectedPlane:
    source = Acquisition.of(plane, options)
    coils = to_image(zero_fill(source.kspace, source.output_shape))
    observed = root_sum_of_squares(coils)
    sigma = max(_sigma(plane, source, options), _LEAST_SIGMA)
    stretch = max(np.divide(source.output_shape, source.matrix)[list(source.active)])
    # lambda sigma^2. The default leaves a fifth of a ripple whose period is two acquired pixels.
    weight = options.lam or 0.5 / math.sin(math.pi / 2 / stretch) ** 2
    edge = max(_EDGE_IN_SIGMAS * sigma, _EDGE_SHARE * _strong_edges(observed, stretch))
    # The least step that a membrane breaks at is sqrt(2 L alpha), with L^2 = 2 lambda sigma^2.
    # Zero filling spreads the step over several pixels.
    alpha = edge**2 / (2 * math.sqrt(2 * weight) * stretch)
    setting = Setting(_axes(source, options), sigma, alpha, _PLATE_SHARE * alpha / stretch)
    cliques = prior(setting, options)
    image, lines, epochs = anneal(observed, cliques, weight, sigma, options.schedule, tick)
    alphas = {"alpha": cliques[0].alpha / sigma**2}
    if hasattr(options, "plate_alpha"):
        alphas["plate_alpha"] = cliques[-1].alpha / sigma**2
    # Each coil keeps its phase and its share of the magnitude.
    shares = np.divide(
        coils, observed, out=np.full_like(coils, len(coils) ** -0.5), where=observed > 0
    )
    return CorrectedPlane(
        to_kspace(shares * np.maximum(image, 0)),
        np.ones(source.output_shape, bool),
        metrics={"epochs": epochs, "line_fraction": float(np.mean(lines > 0.5))},
        extras={"line_processes": lines.max(axis=0)},
        chosen=source.chosen | {"sigma": sigma * plane.scale, "lam": weight} | alphas,
        notes=source.notes,
    )


def anneal(
    observed: Array,
    cliques: Sequence[Clique],
    weight: float,
    sigma: float,
    schedule: str,
    tick: Tick,
) -> tuple[FloatArray, FloatArray, int]:
    """Return the image, its line processes and the number of temperatures."""
    from napari_kspace.methods.ringing.descent import Descent

    if schedule == "paper":
        descent = Descent(observed, np.full_like(observed, observed.mean()), cliques, weight)
        sharpnesses, steps = PAPER_BETAS * weight / sigma**2, PAPER_STEPS
    else:
        descent = Descent(observed, observed, cliques, weight)
        sharpnesses = _SCALED_SHARPNESSES / min(clique.alpha for clique in cliques)
        steps = min(math.ceil(1 / descent.step_size) + _SPARE_STEPS, 10 * PAPER_STEPS)
    settled = _SETTLING / descent.step_size
    for epoch, sharpness in enumerate(sharpnesses, 1):
        for done in range(0, steps, PAPER_STEPS):
            descent.advance(sharpness, min(steps - done, PAPER_STEPS))
            tick((epoch - 1 + done / steps) / len(sharpnesses))
        lines = descent.lines
        if epoch * steps >= settled and np.abs(lines - 0.5).min() >= 0.5 - _DECIDED:
            break
    return descent.image, lines, epoch


def _axes(source: Acquisition, options: PriorOptions) -> tuple[int, ...]:
    """Smooth along both axes, as the paper does, unless the user picked one."""
    axes = (0, 1) if source.active[0] else (1, 0)
    return axes[:1] if options.along in ("phase", "read") else axes


def _sigma(plane: Plane, source: Acquisition, options: PriorOptions) -> float:
    if options.sigma is not None:
        return options.sigma / plane.scale
    return measured_sigma(plane, source, options.background)


def _strong_edges(image: Array, stretch: float) -> float:
    """Return the height of the steps that cause the ringing."""
    heights = scipy.ndimage.morphological_gradient(
        image, (2 * round(stretch) + 1,) * 2, mode="wrap"
    )
    return float(np.percentile(heights, _EDGE_PERCENTILE))
