"""The answer of a method against rigid motion that was not given the motion, or found none."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_kspace.engine.method import CorrectedPlane, Plane
from napari_kspace.methods import checks
from napari_kspace.model.trace import line_extras

MAY_HAVE_MOVED = (
    "The image may have moved as a whole, since the data do not tell which position was the true "
    "one. Align it before comparing it with another."
)


def judged(plane: Plane, answer: CorrectedPlane) -> CorrectedPlane:
    return checks.judged(plane, replace(answer, notes=(MAY_HAVE_MOVED,)), "rigid_motion")


def still(plane: Plane, reason: str, **details: Any) -> CorrectedPlane:
    extras = line_extras(plane, np.zeros((plane.mask.shape[0], 3)))
    return CorrectedPlane.unchanged(plane, reason, extras=extras, **details)
