"""The phantoms that napari's sample menu and the demo show."""

from napari_kspace.core.scan import Scan
from napari_kspace.simulation.phantoms import phantom

# Block et al. (2008) extend 96 samples to 288.
_SAMPLES: dict[str, dict[str, object]] = {
    "shepp-logan": {"size": 288, "measured": 96},
    "simple": {"size": 256, "measured": 64},
    "abdomen": {"size": 256, "measured": 96, "coils": 8, "phase": 1.5, "noise": 0.1},
}


def sample(name: str) -> Scan:
    return phantom(name, rng=0, **_SAMPLES[name])


def unlike_slices() -> Scan:
    """Return a stack of two phantoms in 8 coils, in which each shows where the other leaks."""
    slices = [phantom(name, size=192, coils=8, phase=1.0) for name in ("abdomen", "shepp-logan")]
    return Scan.from_array(
        [own.kspace[()] / own.image().max() for own in slices], "slice,coil,phase,read"
    )
