"""Corrects a body that deforms as it breathes, with a belt's signal or from the data alone.

The displacement on line l is ``d[l] u``: a depth of breath times one smooth field. With E the
encoding model and y the measured lines, the image x, u, d and the coil maps minimise

    sum(W |E(d u) x - y|^2) + prior(x) + |u|^2 / var(u) + (d - m)' inv(K) (d - m)

The mean m is the belt's signal, or 0. Without a belt, K is the depths' own autocorrelation.
`deformation` takes the steps, and `tracking` starts the depths of the outer lines.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.engine.options import array_option
from napari_kspace.io.breathing import read_signal
from napari_kspace.methods.ghosts.deformation import Breaths, DeformationFit
from napari_kspace.methods.ghosts.options import RegionOptions, prepare
from napari_kspace.methods.ghosts.physiological import corrected, measured_lines, required_lines
from napari_kspace.methods.rigid.aligned import NOISE_MISFIT
from napari_kspace.methods.rigid.measured import Measured
from napari_kspace.physics.arrays import Array, BoolArray
from napari_kspace.physics.coils.ratio import low_resolution
from napari_kspace.physics.coils.smooth import CENTRE
from napari_kspace.physics.fourier import frequencies, power
from napari_kspace.physics.masks import inflate, object_mask
from napari_kspace.physics.motion import line_times

_SEARCH_COILS, _MOST_COILS = 5, 12  # virtual ones. More take longer, and hold little more signal.
# Central blocks: the narrow and the wide start, and that from which the outer lines are tracked.
_FEW_LINES, _SEARCH_LINES, _TRACKING_LINES = 36, 64, 72
_SEARCH_DETAIL = 48  # the readout's resolution, in lines. A smooth field needs no more.
# With one coil any image fits, so only a strong prior can show the motion.
_ONE_COIL_NOISE = 0.01
_LEAST_NOISE = 2e-5  # keeps the prior at work on noiseless phantoms
_LEAST_MATCH = 0.012  # of the first guess. Most still scans end here.
_LEAST_ACCELERATED_MATCH = 0.035  # aliasing that the fit has not yet removed matches up to 0.03
_LEAST_EXCURSION = 1.5  # pixels. What is fitted to a still, accelerated scan moves about one.
# Shares of the misfit beyond the noise that the motion must explain: to correct on request, to
# name breathing unasked, and to trust a belt without trying the data alone.
_LEAST_EXPLAINED, _CLEARLY_EXPLAINED, _BELT_SUFFICES = 0.3, 0.65, 0.8
# Falls in the mean logarithm of the gradient's power: always needed, and enough to name breathing.
_LEAST_SHARPENING, _CLEAR_SHARPENING = 0.08, 0.45
_LEAST_DEFORMATION = 0.3  # the share of the field that no rigid motion gives
_FEWEST_SWINGS = 3  # one move can also be fitted as depths, and breathing repeats
# The depths' kurtosis is about 2 for steady breaths and 3 for noise. Jerks are fitted as cusps, so
# above the first limit twice the swings are needed. A bad shot gives spikes, and 6 or more.
_CUSPED, _SPIKED = 3, 5.5
_SUPPORT_MARGIN = 4  # pixels: the body's edge moves beyond its outline. The field fades in half.
_BODY_LEVEL = 0.2  # of the bright parts of the coarse image, which is above most of its ghosts
_LEAST_EXCESS = 0.1  # of the misfit over the noise's. A share of less would be chance.
_NO_BREATHING = "No breathing was found, so nothing was changed."
_BELT_UNUSED = (
    "The recorded breathing was flat, mostly missing or did not fit the data, so the depth was "
    "taken from the data."
)
_ONE_COIL = (
    "With one coil, the gaps that breathing leaves in k-space cannot be filled, so ghosts are only "
    "weakened."
)


@dataclass(frozen=True, kw_only=True)
class BreathingOptions(RegionOptions):
    """What `breathing` takes."""

    breathing: Array | None = array_option(
        "A belt's or navigator's signal in any unit: one number for each row of k-space, or for "
        "each measured line in time order. By default the scan's own, or else it is found.",
        dtype=np.float64,
        axes=("line",),
        load=read_signal,
    )


@dataclass(frozen=True, eq=False)
class _Found:
    """A fit to the centre of k-space that explains it."""

    fit: DeformationFit
    sharpening: float
    explained: float
    body: BoolArray


def detect(plane: Plane, tick: Tick) -> str | None:
    """Describe breathing, unless rigid motion or a few bad lines would explain as much."""
    if len(plane.kspace) == 1 and plane.breathing is None:
        return None
    if (measured := measured_lines(plane, tick)) is None:
        return None
    skips_lines = np.median(np.diff(measured.rows)) > 1
    least_match = _LEAST_ACCELERATED_MATCH if skips_lines else _LEAST_MATCH
    for found in _fits(plane, measured, BreathingOptions(), tick, least_match):
        is_recorded = found.fit.breaths.belt is not None
        if _deformation(found, plane.aspect) < _LEAST_DEFORMATION:
            return None
        is_clear = found.explained > _CLEARLY_EXPLAINED or found.sharpening > _CLEAR_SHARPENING
        is_rhythmic = _is_rhythmic(found.fit.central_depths, is_recorded)
        is_large = _excursion(found) > _LEAST_EXCURSION
        if is_rhythmic and is_large and (is_clear if len(plane.kspace) > 1 else is_recorded):
            source = "with the recorded signal" if is_recorded else "from line to line"
            return f"The body deforms {source}, by about {_excursion(found):.0f} pixels."
    return None


def correct(plane: Plane, options: BreathingOptions, tick: Tick) -> CorrectedPlane:
    measured, shape = required_lines(plane, "breathing", tick), plane.mask.shape
    if (found := min(_fits(plane, measured, options, tick), key=_cost, default=None)) is None:
        return CorrectedPlane.unchanged(plane, _NO_BREATHING)
    fit, has_belt = found.fit, found.fit.breaths.belt is not None
    _advance(fit, _TRACKING_LINES, _TRACKING_LINES, steps=4, terms=4)
    tick(0.2)
    if not has_belt:
        fit.track_outward()
    tick(0.3)
    _advance(fit, 2 * shape[0], _SEARCH_LINES, steps=3, terms=5)
    tick(0.6)
    fit.add_coils(measured.strongest(_MOST_COILS))
    fit.grow(2 * shape[0], measured.grid.samples)
    for done in (0.8, 0.95):
        fit.advance(0)
        tick(done)
    kspace, notes = fit.at_mean_depth(measured), []
    if len(kspace) == 1:
        notes.append(_ONE_COIL)
    if not has_belt and (options.breathing is not None or plane.breathing is not None):
        notes.append(_BELT_UNUSED)
    depth = np.full(shape[0], np.nan)
    depth[measured.rows] = fit.poses - fit.poses.mean()
    # The data leave the sign open. Breathing rests longest when the breath is out.
    span = np.ptp(fit.poses) * (1 if has_belt or np.nansum(depth**3) > 0 else -1)
    extras = {"depth": depth / span, "field": fit.field(shape) * span * found.body}
    answer = corrected(plane, options, kspace, "breathing", extras, tick)
    metrics = {**answer.metrics, "excursion": _excursion(found)}
    return replace(answer, metrics=metrics, notes=tuple(notes))


def _fits(
    plane: Plane,
    measured: Measured,
    options: BreathingOptions,
    tick: Tick,
    least_match: float = _LEAST_MATCH,
) -> Iterator[_Found]:
    """Fit the centre from several starts, and give those that explain it.

    A belt can lag or slip. Without one, a wide block can hide a deep breath by wrapping the
    phase, and a narrow one can get the sign of the central lines wrong.
    """
    is_single, shape = len(measured.samples) == 1, plane.mask.shape
    noise = max(measured.noise, _ONE_COIL_NOISE if is_single else _LEAST_NOISE)
    strongest = replace(measured.strongest(_SEARCH_COILS), noise=noise)
    limit = np.ones(shape, np.float32)
    if options.support is not None:
        region = inflate(options.support, _SUPPORT_MARGIN).astype(np.float32)
        limit = scipy.ndimage.gaussian_filter(region, _SUPPORT_MARGIN / 2)
    order = plane.acquisition_order
    times = measured.rows if order is None else line_times(plane.mask, order)[measured.rows]
    coarse = np.sqrt(power(low_resolution(measured.centre, shape)))
    body = object_mask(coarse, _BODY_LEVEL, is_noisy=False)
    few = min(_FEW_LINES, max(shape[0] // 3, CENTRE[0]))
    starts: list[tuple[Array | None, int]] = [(None, _SEARCH_LINES), (None, few)]
    if (belt := _belt(plane, measured, options)) is not None:
        starts.insert(0, (belt, few))
    for belt, lines in starts:
        fit = DeformationFit(strongest, Breaths(times, belt, limit), tick)
        if not _started(fit, lines, least_match):
            return
        still = fit.as_if_still()
        explained = (still.misfit - fit.misfit) / max(still.misfit - NOISE_MISFIT, _LEAST_EXCESS)
        sharpening = still.roughness - fit.roughness
        if sharpening < _LEAST_SHARPENING:
            if belt is None:
                return
        elif is_single or explained > _LEAST_EXPLAINED:
            yield _Found(fit, sharpening, explained, body)
            if belt is not None and not is_single and explained > _BELT_SUFFICES:
                return


def _started(fit: DeformationFit, lines: int, least_match: float) -> bool:
    """Go from a still block of this many lines to the search's, if anything seems to move."""
    _advance(fit, lines, _SEARCH_DETAIL, steps=2, terms=0, momentum=0)
    if is_blind := fit.breaths.belt is None:
        if fit.guess_field() < least_match:
            return False
        fit.advance(0)
    _advance(fit, lines, _SEARCH_DETAIL, steps=3, terms=2, momentum=0.3)
    _advance(fit, lines, _SEARCH_DETAIL, steps=4, terms=3)
    if lines < _SEARCH_LINES:
        if is_blind:
            fit.track_outward()
        _advance(fit, _SEARCH_LINES, _SEARCH_DETAIL, steps=3, terms=3)
    return True


def _cost(found: _Found) -> float:
    """Rank the starts. Free depths always sharpen a little more than a belt's, which is charged."""
    return found.fit.roughness + _LEAST_SHARPENING * (found.fit.breaths.belt is None)


def _advance(
    fit: DeformationFit, lines: int, detail: int, *, steps: int, terms: int, momentum: float = 0.5
) -> None:
    """Step on a central block whose readout has the resolution of `detail` lines.

    The field's `terms` are freed a few at a time, since fine ones would fit the errors of early
    depths. More `momentum` converges sooner, and overshoots more from a poor start.
    """
    fit.grow(lines, fit.measured.width_for(detail))
    for _ in range(steps):
        fit.advance(terms, momentum=momentum)


def _belt(plane: Plane, measured: Measured, options: BreathingOptions) -> Array | None:
    """Return the signal of the measured lines, with a mean of 0 and a deviation of 1."""
    signal, rows = (
        plane.breathing if options.breathing is None else options.breathing,
        measured.rows,
    )
    if signal is None:
        return None
    if len(signal) == len(plane.mask):
        signal = signal[rows]
    elif len(signal) == len(rows):
        times = line_times(plane.mask, plane.acquisition_order)[rows]
        signal = signal[np.argsort(np.argsort(times))]
    else:
        counts = " or ".join(map(str, dict.fromkeys((len(plane.mask), len(rows)))))
        raise KspaceError(
            f"breathing has {len(signal)} values. Give {counts}: one for each line, taken from "
            "the recording at that line's time."
        )
    known = signal[np.isfinite(signal)]
    is_usable = 2 * len(known) > len(signal) and np.ptp(known) > 0
    return np.asarray((signal - known.mean()) / known.std()) if is_usable else None


def _is_rhythmic(depths: Array, is_recorded: bool) -> bool:
    # A belt vouches for any waveform, as that of a sigh.
    kurtosis = 0 if is_recorded else np.mean((depths - depths.mean()) ** 4) / depths.var() ** 2
    needed = _FEWEST_SWINGS * (2 if kurtosis > _CUSPED else 1)
    return bool(kurtosis < _SPIKED and _swings(depths) >= needed)


def _swings(depths: Array) -> int:
    """Count the changes between the shallowest and the deepest third of the breath."""
    middle, reach = np.mean(ends := np.percentile(depths, (5, 95))), np.ptp(ends) / 6
    sides = np.sign(depths - middle)[np.abs(depths - middle) > reach]
    return int(np.count_nonzero(np.diff(sides)))


def _excursion(found: _Found) -> float:
    """Return how far the body moves in one breath, where it moves most, but for outliers."""
    distances = np.hypot(*found.fit.field(found.body.shape))[found.body]
    return float(
        np.percentile(distances, 98) * np.ptp(np.percentile(found.fit.central_depths, (2, 98)))
    )


def _deformation(found: _Found, aspect: float) -> float:
    """Return the share of the field's amplitude that a shift and a rotation leave."""
    body, field = found.body, found.fit.field(found.body.shape)
    y, x = (frequencies(n)[at] for n, at in zip(body.shape, np.nonzero(body), strict=True))
    places, moves = aspect * y + 1j * x, aspect * field[0][body] + 1j * field[1][body]
    turning, left = 1j * (places - places.mean()), moves - moves.mean()
    left -= turning * np.vdot(turning, left).real / np.vdot(turning, turning).real
    return float(np.linalg.norm(left) / np.linalg.norm(moves))


METHOD = Method(
    name="breathing",
    title="Breathing body",
    summary="Solves for a smooth deformation and each line's depth of breath, with the image.",
    options=BreathingOptions,
    correct=correct,
    prepare=prepare,
)
