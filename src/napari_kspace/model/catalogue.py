"""Every artifact that the model knows, with its start."""

from napari_kspace.model.term import Start
from napari_kspace.model.terms import (
    bad_readouts,
    breathing,
    delays,
    ghosts,
    interference,
    odd_even,
    off_resonance,
    offset,
    outliers,
    readout_pose,
    rigid,
    shot_phase,
    spikes,
    streaks,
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

OFF_GRID_STARTS: dict[str, Start] = {
    "streaks": streaks.starts,
    "gradient_delays": delays.starts,
    "off_resonance": off_resonance.starts,
    "corrupted_lines": bad_readouts.starts,
    "rigid_motion": readout_pose.starts,
}
"""Those of a scan with a trajectory."""
