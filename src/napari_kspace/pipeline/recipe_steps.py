"""The part of a scan's history that can be repeated on other scans."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_kspace.core.provenance import Step

SIMULATE = "simulate"
_PICKED = ("windows", "reject_lines", "restore_lines")
_MADE_OF_MARKS = (("repair", "blank"), ("repair", "keep"))
"""These steps are nothing without their drawing, so they keep it."""


def repeatable(history: Sequence[Step], drawings: bool) -> tuple[tuple[Step, ...], str]:
    """Return the corrections, with their drawings only if asked, and say what is left out."""
    steps, drawn, notes = [], [], []
    for step in history:
        if step.function != SIMULATE:
            names = [] if drawings else _drawn_options(step)
            drawn += names
            steps.append(replace(step, options={**step.options, **dict.fromkeys(names)}))
    if len(steps) < len(history):
        notes.append("The recipe leaves out the simulated artifacts.")
    if drawn:
        notes.append(
            f"The recipe leaves out what was drawn ({', '.join(dict.fromkeys(drawn))}), which fits "
            "only this scan. To keep that, save it with drawings."
        )
    return tuple(steps), " ".join(notes)


def _drawn_options(step: Step) -> list[str]:
    """Regions are masks, the windows of a ghost are circles, and lines are clicked."""
    if (step.function, step.method) in _MADE_OF_MARKS:
        return []
    return [
        name
        for name, value in step.options.items()
        if (name in _PICKED and value is not None)
        or (isinstance(value, np.ndarray) and value.dtype == bool)
    ]
