"""The artifacts that can be found, and what a finding says."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from napari_kspace.core.provenance import OptionValue, Step
from napari_kspace.core.scan import Scan
from napari_kspace.engine.method import Family, Plane, Tick
from napari_kspace.methods.ghosts import GHOSTS
from napari_kspace.methods.off_grid import OFF_GRID
from napari_kspace.methods.outcome import REDUCED, REMOVED
from napari_kspace.methods.partial_fourier import PARTIAL_FOURIER
from napari_kspace.methods.partial_fourier import detection as partial_fourier
from napari_kspace.methods.repair import REPAIR, refill
from napari_kspace.methods.rigid import RIGID, drift
from napari_kspace.methods.ringing import RINGING
from napari_kspace.methods.ringing import detection as ringing
from napari_kspace.methods.sense import SENSE
from napari_kspace.methods.sense import detection as sense
from napari_kspace.physics.arrays import Shape
from napari_kspace.physics.background import background_ghosting

_VISIBLE_GHOSTING = 0.08  # less names fainter ghosts, and takes more clean scans for ghosted


@dataclass(frozen=True)
class Finding:
    """An artifact that `diagnose` found.

    Attributes
    ----------
    artifact
        ``"spikes"``, ``"offset"``, ``"zipper"``, ``"interference"``, ``"drift"``,
        ``"multiband"``, ``"nyquist_ghost"``, ``"shot_phase"``,
        ``"breathing"``, ``"pulsation"``, ``"corrupted_lines"``, ``"acceleration"``,
        ``"rigid_motion"``, ``"ghosts"``, ``"inconsistency"``, ``"partial_fourier"``,
        ``"gradient_delays"``, ``"off_resonance"``, ``"streaks"`` or ``"truncation"``.
    evidence
        Why, in plain words.
    function
        The name of the function that corrects it, or "" if none does or it is only suspected.
    slices
        The examined slices that show it, each as its index along the scan's leading axes.
    """

    artifact: str
    evidence: str
    function: str
    slices: tuple[Shape, ...] = ()


@dataclass(frozen=True)
class Artifact:
    """How one artifact is found, and what corrects it."""

    title: str
    family: Family | None
    """None for what can only be named."""
    absent: str
    """What to say when it is not found."""
    method: str = ""
    """By default, the family's."""
    options: Mapping[str, OptionValue] = field(default_factory=dict)
    usual_outcome: str = REDUCED
    """That of a changed slice, if the method does not say."""
    detect: Callable[[Plane, Tick], str | None] | None = None
    """For what no term of the model explains."""
    detect_in_volume: Callable[[Scan], str | None] | None = None
    """For what no single slice of a 3D scan shows."""
    detect_in_scan: Callable[[Scan], str | None] | None = None
    """For what only a scan as a whole shows."""

    @property
    def function(self) -> str:
        return self.family.function if self.family else ""

    @property
    def step(self) -> Step | None:
        """What `correct` runs, unless it is tuned."""
        if self.family is None:
            return None
        return Step(self.function, self.method or self.family.default, self.options)


def _fault(name: str, absent: str) -> Artifact:
    """Describe a fault that `repair` treats with only its own switch on."""
    switches = (entry.name for entry in REPAIR.methods[0].declared_options if entry.kind is bool)
    return Artifact(refill.TITLES[name], REPAIR, absent, "", {one: one == name for one in switches})


def _ghosting(plane: Plane, tick: Tick) -> str | None:
    share = background_ghosting(plane.kspace, plane.mask) if plane.has_phase else 0.0
    if share < _VISIBLE_GHOSTING:
        return None
    return (
        f"Along the phase axis, the background holds {100 * share:.0f} % of the object's edges. "
        "Motion, flow or an unstable scanner may have put them there."
    )


ARTIFACTS = {
    "interference": replace(
        _fault("interference", "No sign of broad interference."), detect=refill.broad_interference
    ),
    "spikes": _fault("spikes", "No sign of spikes."),
    "offset": _fault("offset", "No sign of an offset."),
    "zipper": _fault("zipper", "No sign of a zipper."),
    "drift": Artifact(
        "Drift", RIGID, "No drift of an EPI series.", "drift", detect_in_scan=drift.detect
    ),
    "multiband": Artifact(
        "Multiband",
        SENSE,
        "Each slice was excited alone.",
        usual_outcome=REMOVED,
        detect_in_scan=sense.detect_bands,
    ),
    "nyquist_ghost": Artifact("N/2 ghost", GHOSTS, "Odd and even lines agree.", "nyquist"),
    "shot_phase": Artifact("Shot phase", GHOSTS, "No shots that differ in phase.", "shots"),
    "breathing": Artifact("Breathing", GHOSTS, "No sign of breathing.", "breathing"),
    "pulsation": Artifact("Pulsation", GHOSTS, "No vessel ghosts.", "pulsation"),
    "corrupted_lines": _fault("corrupted_lines", "No line or shot stands out."),
    "acceleration": Artifact(
        "Acceleration",
        SENSE,
        "No lines are skipped.",
        usual_outcome=REMOVED,
        detect=sense.detect,
        detect_in_volume=sense.detect_in_volume,
    ),
    "rigid_motion": Artifact("Rigid motion", RIGID, "No sign of rigid motion."),
    "ghosts": Artifact("Motion ghosts", GHOSTS, "No sign of ghosts.", "joint"),
    "inconsistency": Artifact(
        "Unexplained disagreement", None, "No other sign of disagreement.", detect=_ghosting
    ),
    "partial_fourier": Artifact(
        "Partial Fourier",
        PARTIAL_FOURIER,
        "No side is missing.",
        detect=partial_fourier.detect,
        detect_in_volume=partial_fourier.detect_in_volume,
    ),
    "gradient_delays": Artifact("Gradient delays", OFF_GRID, "No sign of gradient delays."),
    "off_resonance": Artifact("Off-resonance blur", OFF_GRID, "No sign of off-resonance blur."),
    "streaks": Artifact("Streaks", OFF_GRID, "No gaps between readouts show."),
    "truncation": Artifact(
        "Truncation",
        RINGING,
        "No plain ringing. Faint ringing can still be removed, on request.",
        detect=ringing.detect,
        detect_in_volume=ringing.detect_in_volume,
    ),
}
"""In the order in which they are corrected."""
