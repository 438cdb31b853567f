"""The Simulate widget's headings, and a typical case of each artifact."""

from napari_kspace.core.provenance import OptionValue
from napari_kspace.physics.arrays import Array
from napari_kspace.simulation.options import ALONG_PATHS

GROUPS = {
    "Sampling": (
        "truncation",
        "partial_fourier",
        "partial_echo",
        "acceleration",
        "calibration_lines",
        "wrap_around",
    ),
    "Scanner": (
        "noise",
        "spikes",
        "spike_strength",
        "zipper",
        "interference",
        "offset",
        "nyquist_ghost",
    ),
    "EPI": ("shot_phase", "bands"),
    "Radial and spiral": ALONG_PATHS,
    "Fat": ("chemical_shift", "fat"),
    "Rigid motion": (
        "motion",
        "translation",
        "rotation",
        "expansion",
        "shots",
        "cycles",
        "twitches",
        "still_coils",
        "trace",
        "navigators",
    ),
    "Breathing and pulsation": ("breathing", "breaths", "belt", "pulsation", "vessel"),
    "Separate ghosts": ("ghosts", "ghost_offsets", "modulation"),
    "3D sampling": (
        "partition_truncation",
        "partition_partial_fourier",
        "partition_acceleration",
        "calibration_partitions",
        "pattern",
        "elliptical",
    ),
}
NO_PRESET = "(none)"


def presets(image: Array) -> dict[str, dict[str, OptionValue]]:
    """Return the options of each, to suit a (phase, read) image."""
    lines, filled = len(image), float((image.max(axis=1) > 0.2 * image.max()).mean())
    step = max(round(lines / 64), 1)
    return {
        NO_PRESET: {},
        "Gibbs ringing": {"truncation": max(lines // 4, 2)},
        "Partial Fourier, 5/8": {"partial_fourier": 5 / 8},
        "Aliasing, R = 3": {"acceleration": 3, "calibration_lines": min(24, lines // 4)},
        "Wrap-around": {"wrap_around": min(round(1 - 0.75 * filled, 2), 0.75)},
        "Noise": {"noise": 0.15},
        "Spikes": {"spikes": 3},
        "Zipper": {"zipper": 0.1},
        "Interference": {"interference": 0.5},
        "Receiver offset": {"offset": 0.05},
        "N/2 ghost": {"nyquist_ghost": 0.4},
        "Diffusion in 2 shots": {"shots": 2, "shot_phase": 1.0},
        "Radial, few spokes": {"sampling": "golden", "acceleration": 5},
        "Radial, delays": {"sampling": "golden", "delays": (1.5, -1.0)},
        "Spiral, off resonance": {"sampling": "spiral", "off_resonance": 1.5},
        "PROPELLER, moving": {
            "sampling": "propeller",
            "translation": (step, step),
            "rotation": 5,
        },
        "Chemical shift": {"chemical_shift": min(step, 20)},
        "Sudden moves": {"translation": (step, step), "rotation": 3},
        "Twitches": {"twitches": 0.12},
        "Breathing": {"breathing": min(2 * step, 64)},
        "Pulsating vessel": {"pulsation": 4},
        "Separate ghosts": {"ghosts": "radial band-reject"},
    }
