"""Every artifact that the model knows, with its start."""

from napari_kspace.model.term import Start
from napari_kspace.model.terms import (
    breathing,
    ghosts,
    interference,
    odd_even,
    offset,
    outliers,
    rigid,
    shot_phase,
    spikes,
    vessels,
    zipper,
)

RECEIVER: dict[str, Start] = {
    "interference": interference.starts,
    "spikes": spikes.starts,
    "offset": offset.starts,
    "zipper": zipper.starts,
}
"""Signals that are added to the samples. They are selected first, before any unfolding."""

STARTS: dict[str, Start] = RECEIVER | {
    "nyquist_ghost": odd_even.starts,
    "shot_phase": shot_phase.starts,
    "rigid_motion": rigid.starts,
    "pulsation": vessels.starts,
    "ghosts": ghosts.starts,
    "corrupted_lines": outliers.starts,
    "breathing": breathing.starts,
}
"""The simpler explanations come first, since they win a tie."""
