"""Open MRI k-space and remove its artifacts.

The names in ``__all__`` are the public API. Every submodule is private.
"""

from napari_kspace.core.errors import CancelledError, KspaceError
from napari_kspace.core.result import Result
from napari_kspace.core.scan import Scan
from napari_kspace.core.version import VERSION
from napari_kspace.io.reading import read, read_result
from napari_kspace.io.writing import write
from napari_kspace.methods.ghosts import deghost
from napari_kspace.methods.off_grid import reconstruct
from napari_kspace.methods.partial_fourier import partial_fourier, susceptibility_weighted
from napari_kspace.methods.repair import repair
from napari_kspace.methods.rigid import refocus
from napari_kspace.methods.ringing import unring
from napari_kspace.methods.sense import prepare_sense, sense
from napari_kspace.pipeline.correction import correct
from napari_kspace.pipeline.diagnosis import diagnose
from napari_kspace.pipeline.findings import Finding
from napari_kspace.pipeline.recipe import save_recipe
from napari_kspace.simulation.artifacts import simulate
from napari_kspace.simulation.phantoms import phantom

__version__ = VERSION
__all__ = [
    "CancelledError",
    "Finding",
    "KspaceError",
    "Result",
    "Scan",
    "correct",
    "deghost",
    "diagnose",
    "partial_fourier",
    "phantom",
    "prepare_sense",
    "read",
    "read_result",
    "reconstruct",
    "refocus",
    "repair",
    "save_recipe",
    "sense",
    "simulate",
    "susceptibility_weighted",
    "unring",
    "write",
]
