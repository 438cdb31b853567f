"""Chooses the terms of a plane's model by prediction.

Every start proposes. Each proposal is fitted together with the terms so far, and scored on hidden
samples. The best is added if it gains the margin, and the others propose again on what is left.
No term knows of another.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_kspace.engine.method import Plane, Tick
from napari_kspace.model.measured import Measured, can_be_fitted
from napari_kspace.model.off_grid import measured_of
from napari_kspace.model.prediction import AT_NOISE, MARGIN, TIE, Prediction
from napari_kspace.model.term import Start, Term
from napari_kspace.model.terms.added import AddedSignal

# A slow move leaves neighbouring lines consistent with one still, blurred object, which prediction
# cannot tell from a sharp one. So unless it predicts worse, the blur that it removes counts too.
_BLUR_WEIGHT = 5.0
# After such a gain, with no more misfit left than this, a rival could hardly win by the margin.
_DECISIVE, _NEAR_NOISE = 4 * MARGIN, 2.0
# Its lines are mended from a still object. A fit of motion weights its own bad lines down.
_BY_STILL_OBJECT = ("corrupted_lines",)
_STILL_MISFIT = 1.5  # what the fit misses of a still head with little noise


@dataclass(frozen=True, eq=False)
class Selection:
    """What happened to one plane."""

    terms: tuple[Term, ...] = ()
    gains: Mapping[str, float] = field(default_factory=dict)
    """By artifact."""
    unproven: Mapping[str, tuple[Term, float]] = field(default_factory=dict)
    """Terms that would take away what may be tissue, each with its gain."""
    misfit: float = np.nan
    """Of all terms together, if it was needed."""

    def suspected(self, artifact: str) -> Term | None:
        """Return an unproven term, unless a still object predicts clearly better."""
        term, gain = self.unproven.get(artifact, (None, 0.0))
        return term if gain > -MARGIN else None


@dataclass(frozen=True, eq=False)
class Model:
    """A plane, and the terms selected so far."""

    plane: Plane
    """As the terms have `cleaned` it."""
    tick: Tick
    selection: Selection = field(default_factory=Selection)
    like: Measured | None = None
    """Whose virtual coils to use, so that two models can be compared."""
    unproven: dict[str, tuple[Term, float]] = field(default_factory=dict)
    """As in `Selection`. The search on this model fills it."""
    scored: Prediction | None = None
    """Its `prediction`, if that is known already."""

    @cached_property
    def measured(self) -> Measured:
        return self.like.holding(self.plane.kspace) if self.like else measured_of(self.plane)

    @cached_property
    def prediction(self) -> Prediction:
        return self.scored or Prediction.of(self.measured, self.selection.terms, self.tick)

    @cached_property
    def rest(self) -> Plane:
        """The plane without any of the terms, in which the starts search. No fit sees it."""
        plane = self.plane
        terms = [term for term in self.selection.terms if term.needs_image]
        while terms:
            term = terms.pop(0)
            plane = replace(plane, kspace=term.removed(plane, terms, self.tick).kspace)
        return plane

    def with_term(self, term: Term, gain: float = np.nan) -> "Model":
        old = self.selection
        selection = replace(old, terms=(*old.terms, term), gains={**old.gains, term.artifact: gain})
        plane = replace(self.plane, kspace=term.cleaned(self.plane.kspace))
        scored = self.prediction.filled() if term.fills_gaps else None
        return Model(plane, self.tick, selection, scored=scored)


@dataclass(frozen=True, eq=False)
class _Trial:
    term: Term
    model: Model
    gain: float
    local_gain: float = -np.inf
    """It lets a term pass, but not displace another."""

    def leaves(self, misfit: float) -> bool:
        return self.gain > _DECISIVE and self.model.prediction.misfit < misfit


def select(model: Model, starts: Mapping[str, Start], margin: float = MARGIN) -> Model:
    """Add terms from these starts, the best first. Of two that predict alike, the earlier wins."""
    while True:
        is_fitted = any(term.needs_image for term in model.selection.terms)
        done = {*model.selection.gains, *_BY_STILL_OBJECT * is_fitted}
        waiting = {name: start for name, start in starts.items() if name not in done}
        # Before any term is fitted there is always a search, since a drift leaves no misfit.
        if not waiting or (is_fitted and model.prediction.misfit < _STILL_MISFIT):
            return model
        if (best := _best(model, waiting, margin)) is None:
            return model
        model = model.with_term(best.term, max(best.gain, best.local_gain))
        model = replace(model, scored=best.model.prediction) if best.term.needs_image else model


def _best(model: Model, starts: Mapping[str, Start], margin: float) -> _Trial | None:
    best, order = None, list(starts)
    # Bad lines set off every search for motion, so they are looked for first.
    for name in sorted(order, key=lambda name: name not in _BY_STILL_OBJECT):
        for term in starts[name](model.rest, model.tick):
            trial = _tried(model, term)
            if _is_unproven(trial, model):
                model.unproven.setdefault(term.artifact, (term, trial.gain))
                continue
            if not _passes(trial, margin) or (best and trial.gain < best.gain - 2 * MARGIN):
                continue
            if isinstance(term, AddedSignal):
                return trial  # it would mislead every other search
            trial = _refined(trial, model)
            if best is None or _wins(trial, best, order):
                best = trial
                if best.term.needs_image and best.leaves(_STILL_MISFIT):
                    return best
        if best and _is_settled(best):
            break
    return best


def _tried(model: Model, term: Term) -> _Trial:
    can_fit = can_be_fitted(model.plane)
    trial = replace(model.with_term(term), like=model.measured if can_fit else None)
    if isinstance(term, AddedSignal):
        return _Trial(term, trial, term.gain(model.plane))
    if not can_fit:
        return _Trial(term, trial, -np.inf)
    new, old = trial.prediction, model.prediction
    local = new.gain_near_mended(old) if term.artifact in _BY_STILL_OBJECT else -np.inf
    return _Trial(term, trial, new.gain_over(old), local)


def _refined(trial: _Trial, model: Model) -> _Trial:
    """Keep the better score: a refined term has parameters that only all samples can hold."""
    term = trial.term.refined(model.plane, model.selection.terms, model.tick)
    if term is trial.term:
        return trial
    return replace(max(trial, _tried(model, term), key=lambda own: own.gain), term=term)


def _is_unproven(trial: _Trial, model: Model) -> bool:
    """Whether the term takes away what may be tissue, and the coils do not show otherwise."""
    return trial.term.could_be_tissue(len(model.plane.kspace)) and not (
        trial.gain > MARGIN
        and can_be_fitted(model.plane)
        and trial.model.prediction.gain_over(model.prediction, in_coils=True) > MARGIN
    )


def _passes(trial: _Trial, margin: float) -> bool:
    sharper = _BLUR_WEIGHT * trial.term.blur_removed * (trial.gain > -TIE)
    return max(trial.gain + sharper, trial.local_gain) > margin


def _is_settled(best: _Trial) -> bool:
    if best.term.artifact in _BY_STILL_OBJECT:
        return best.leaves(AT_NOISE)
    is_at_noise = best.gain > MARGIN and best.model.prediction.misfit < AT_NOISE
    return is_at_noise or best.leaves(_NEAR_NOISE)


def _wins(trial: _Trial, best: _Trial, order: list[str]) -> bool:
    if order.index(trial.term.artifact) < order.index(best.term.artifact):
        return not _beats(best, trial)
    return _beats(trial, best)


def _beats(trial: _Trial, best: _Trial) -> bool:
    gain = trial.model.prediction.gain_over(best.model.prediction)
    if trial.term.artifact != best.term.artifact:
        return gain > MARGIN or best.gain < MARGIN < trial.gain
    return gain > TIE or (gain > -TIE and trial.term.blur_removed > best.term.blur_removed > 0)
