"""Evidence of rigid motion, from the centre of k-space."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.methods.rigid.estimate import estimate
from napari_kspace.methods.rigid.head import Head
from napari_kspace.methods.rigid.lines import Lines
from napari_kspace.methods.rigid.measured import obstacle, with_skipped_lines
from napari_kspace.methods.rigid.outcome import shifted_back, trace_of
from napari_kspace.methods.rigid.reconstruction import in_words
from napari_kspace.methods.rigid.translation import is_confirmed
from napari_kspace.physics.fourier import frequencies

# Virtual coils and central samples. More show fainter motion, and slow every diagnosis.
_COILS, _SIDE = 2, 160
# Free phases also take a little off the ghosts of other causes.
_BEYOND_GHOSTS = 0.1


def detect(plane: Plane, tick: Tick) -> str | None:
    """Describe the motion that autofocus would undo, or return None."""
    if obstacle(plane) or SamplingPattern.of(plane.mask).is_undersampled:
        return None
    head = Head(plane, None, tick)
    if head.has_shots:
        return _turning(head) or _shifts(plane, tick)
    return _shifts(plane, tick) or _turning(head)


def unless_moved(
    detect_other: Callable[[Plane, Tick], str | None],
    plane: Plane,
    tick: Tick,
    *,
    shots: bool = True,
) -> str | None:
    """Hold back evidence that a moving head explains: its shots and nods pass for other faults.

    Without `shots`, those count only if they leave just noise, as they explain much of breathing.
    """
    text = detect_other(plane, tick)
    if text is None or obstacle(plane) or (whole := with_skipped_lines(plane, tick)) is None:
        return text
    head = Head(whole, None, tick)
    return None if head.moved_between_shots(conclusively=not shots) or head.nodded() else text


def _turning(head: Head) -> str | None:
    course = head.course(None)
    if course is None or course.evidence <= 0:
        return None
    return f"The object moved {in_words(course.model, course.poses)}."


def _shifts(plane: Plane, tick: Tick) -> str | None:
    motion = estimate(Lines.of(plane, _COILS, _SIDE), None, tick)
    if motion.evidence <= (_BEYOND_GHOSTS if motion.model == "free" else 0):
        return None
    rows, columns = (np.abs(frequencies(size)) <= _SIDE // 2 for size in plane.mask.shape)
    centre = replace(plane, mask=plane.mask & np.outer(rows, columns))
    corrected = shifted_back(centre, trace_of(centre, motion.shifts)).kspace
    if not is_confirmed(centre, corrected, motion.model):
        return None
    effect = f"lowers the local gradient energy by {-100 * np.expm1(-motion.gain):.2g} %"
    if motion.model == "free":
        return f"The lines disagree in phase or position. Aligning them {effect}."
    return f"The object moved {in_words(motion.model, motion.shifts.T)}. Undoing that {effect}."
