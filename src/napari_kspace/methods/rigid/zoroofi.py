"""The methods of Zoroofi et al. (1995, 1996), in Yang (1998), sections 2.2.2 and 2.3.

Translation takes two steps: a spectrum shift along the readout, then phase retrieval. Rotation is
the angle for each line that leaves the least energy outside the object's support.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.sampling import SamplingPattern
from napari_kspace.engine.method import CorrectedPlane, Method, Plane, Tick, part_of
from napari_kspace.engine.options import option
from napari_kspace.methods.checks import refuse_aliased_volume
from napari_kspace.methods.rigid.edges import EdgesOptions, edges
from napari_kspace.methods.rigid.known import KnownOptions, known
from napari_kspace.methods.rigid.options import SupportOptions
from napari_kspace.methods.rigid.outcome import judged
from napari_kspace.methods.rigid.outside_energy import best_angles
from napari_kspace.methods.rigid.projections import ProjectionsOptions, projections
from napari_kspace.model.trace import line_extras
from napari_kspace.physics.arrays import Array, ComplexArray
from napari_kspace.physics.fourier import frequencies


@dataclass(frozen=True, kw_only=True)
class ZoroofiOptions(SupportOptions, EdgesOptions):
    """What `zoroofi` takes."""

    estimate: Literal["translation", "rotation", "both"] = option(
        "translation", "The motion to look for. both corrects translation first."
    )


def zoroofi(plane: Plane, options: ZoroofiOptions, tick: Tick) -> CorrectedPlane:
    if SamplingPattern.of(plane.mask).is_undersampled:
        raise KspaceError("zoroofi needs a scan that is not undersampled. Unfold it first.")
    current, trace = plane, np.zeros((len(plane.mask), 3))
    if options.estimate != "rotation":
        current = replace(plane, kspace=edges(plane, options, part_of(tick, 0, 4)).kspace)
        given = ProjectionsOptions(support=options.support, iterations=options.iterations)
        current = replace(plane, kspace=projections(current, given, part_of(tick, 1, 4)).kspace)
        trace[:, :2] = _shifts_between(plane.kspace, current.kspace)
    kspace = current.kspace
    if options.estimate != "translation":
        trace[:, 2] = best_angles(
            current, options.support, np.eye(len(trace)), trace[:, 2], part_of(tick, 2, 4)
        )
        kspace = known(current, KnownOptions(trace=trace * (0, 0, 1)), part_of(tick, 3, 4)).kspace
    answer = CorrectedPlane(kspace, plane.mask, extras=line_extras(plane, trace))
    return judged(plane, answer)


def _shifts_between(moved: ComplexArray, still: ComplexArray) -> Array:
    """Return the smallest (line, 2) shifts that explain the phase between the two."""
    turn = (moved * still.conj()).sum(axis=0)
    rows, columns = turn.shape
    slope = np.angle((turn[:, 1:] * turn[:, :-1].conj()).sum(axis=1))
    phase = np.angle((turn * np.exp(-1j * np.outer(slope, frequencies(columns)))).sum(axis=1))
    down = np.divide(phase, frequencies(rows), np.zeros(rows), where=frequencies(rows) != 0)
    return np.asarray(np.column_stack([down * rows, slope * columns]) / (-2 * np.pi))


METHOD = Method(
    name="zoroofi",
    title="Two steps, and rotation (Zoroofi)",
    summary="Aligns edges, then retrieves phases. Can also estimate small rotations (Zoroofi).",
    options=ZoroofiOptions,
    correct=zoroofi,
    plan=refuse_aliased_volume,
)
