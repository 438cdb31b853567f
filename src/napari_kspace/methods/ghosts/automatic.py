"""The default: names the cause of the ghosts from the evidence, and runs the method for it."""

from dataclasses import dataclass, replace

from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick
from napari_kspace.methods.evidence import refuse_aliased_volume
from napari_kspace.methods.ghosts import breathing, joint, nyquist, pulsation
from napari_kspace.methods.ghosts.options import ModelOptions, prepare
from napari_kspace.methods.rigid.detection import unless_moved


@dataclass(frozen=True, kw_only=True)
class AutomaticOptions(pulsation.PulsationOptions, breathing.BreathingOptions, ModelOptions):
    """What `auto` takes. Giving offsets, vessels or breathing chooses the method for them."""


def _correct(plane: Plane, options: AutomaticOptions, tick: Tick) -> CorrectedPlane:
    if options.offsets is not None:
        return joint.METHOD.correct(plane, options, tick)
    if options.vessels is not None and options.vessels.any():
        return pulsation.correct(plane, options, tick)
    if options.breathing is not None:
        return breathing.correct(plane, options, tick)
    if text := unless_moved(nyquist.detect, plane, tick):
        return _because(text, nyquist.METHOD.correct(plane, nyquist.NyquistOptions(), tick))
    if text := unless_moved(breathing.detect, plane, tick, shots=False):
        return _because(text, breathing.correct(plane, options, tick))
    if text := unless_moved(pulsation.detect, plane, tick):
        return _because(text, pulsation.correct(plane, options, tick))
    return joint.METHOD.correct(plane, options, tick)


def _because(evidence: str, answer: CorrectedPlane) -> CorrectedPlane:
    return replace(answer, notes=(evidence, *answer.notes))


METHOD = Method(
    name="auto",
    title="Automatic",
    summary="Tells an N/2 ghost, breathing, pulsation and separate ghosts apart, and removes them.",
    options=AutomaticOptions,
    correct=_correct,
    plan=refuse_aliased_volume,
    prepare=prepare,
)
