"""The corrections, in one family for each artifact, and the simulation of those artifacts."""

from napari_kspace.methods.ghosts import GHOSTS
from napari_kspace.methods.off_grid import OFF_GRID
from napari_kspace.methods.partial_fourier import PARTIAL_FOURIER
from napari_kspace.methods.repair import REPAIR
from napari_kspace.methods.rigid import RIGID
from napari_kspace.methods.ringing import RINGING
from napari_kspace.methods.sense import SENSE
from napari_kspace.simulation.artifacts import ARTIFACTS

FAMILIES = (RINGING, GHOSTS, RIGID, SENSE, PARTIAL_FOURIER, REPAIR, OFF_GRID, ARTIFACTS)
