"""Rotation from the energy that it leaves outside the object (Zoroofi et al. 1996)."""

from functools import partial

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.engine.method import Plane, Tick
from napari_kspace.methods.rigid.projections import tight_outline
from napari_kspace.physics.arrays import Array, BoolArray, ComplexArray
from napari_kspace.physics.coils.compression import compressed
from napari_kspace.physics.fourier import (
    frequencies,
    power,
    root_sum_of_squares,
    to_image,
    to_kspace,
)
from napari_kspace.physics.motion import seen_frequencies
from napari_kspace.physics.regrid import OffGridTransform
from napari_kspace.physics.solvers import conjugate_gradients

_COILS = 3  # virtual ones. More take longer, and hold little more signal.
_ROTATION_ROUNDS = 10  # times the largest step, this limits the angle that can be found
# Of conjugate gradients in each round. The image goes on from the last round, and so needs fewer.
_IMAGE_STEPS, _ANGLE_STEPS = 4, 10
_LARGEST_STEP = 1.0  # degrees in one round, since the linearisation holds only for small turns
# Of each line's own curvature. More steadies the angles of faint lines, and slows the others.
_DAMPING = 0.02


def best_angles(
    plane: Plane, given: BoolArray | None, groups: Array, start: Array, tick: Tick
) -> Array:
    """Minimise ``|F(angles) x - y|^2`` over images x within the support, by Gauss-Newton steps.

    What no such image explains is the energy outside the support. `groups` is (line, angle), and
    marks the lines that share each angle. Both `start` and the answer give degrees for each line.
    """
    samples, shape = compressed(plane.kspace, _COILS), plane.mask.shape
    images, degrees = to_image(samples), start.copy()
    down, across = frequencies(shape[0])[:, np.newaxis], frequencies(shape[1])
    for done in range(_ROTATION_ROUNDS):
        tick(done / _ROTATION_ROUNDS)
        support = tight_outline(root_sum_of_squares(images)) if given is None else given
        if support.all() or not support.any():
            raise KspaceError(
                "Estimating rotation needs a support with both object and background. "
                "Give one, or use autofocus."
            )
        seen = seen_frequencies(degrees, shape, plane.aspect)
        usable = plane.mask & (np.abs(seen[0]) <= shape[0] / 2) & (np.abs(seen[1]) <= shape[1] / 2)
        transform = OffGridTransform(shape, seen[0][usable], seen[1][usable])
        inside = conjugate_gradients(
            partial(_confined, transform, support),
            support * transform.adjoint(samples[:, usable]),
            steps=_IMAGE_STEPS,
            start=support * images,
        )
        residual, slopes = np.zeros_like(samples), np.zeros_like(samples)
        residual[:, usable] = samples[:, usable] - transform.forward(inside)
        # Per degree, a sample moves along its circle, and the spectrum changes by its gradient.
        ratio = shape[0] * plane.aspect / shape[1]
        for pixels, travel in (
            (down / shape[0], seen[1] * ratio),
            (across / shape[1], -seen[0] / ratio),
        ):
            gradient = transform.forward((-2j * np.pi * pixels * inside).astype(np.complex64))
            slopes[:, usable] += gradient * np.radians(travel[usable])
        degrees += groups @ _step(slopes, residual, support, groups).clip(
            -_LARGEST_STEP, _LARGEST_STEP
        )
        images = inside + transform.adjoint(residual[:, usable])
    return degrees


def _confined(transform: OffGridTransform, support: BoolArray, images: Array) -> Array:
    return np.asarray(support * transform.normal(images))


def _step(slopes: ComplexArray, residual: ComplexArray, support: BoolArray, groups: Array) -> Array:
    """Return the changes of angle whose effect outside the support best explains the residual."""
    curvature = power(slopes).sum(axis=1) @ groups
    curvature += 1e-6 * curvature.max() + 1e-30

    def by_group(kspace: Array) -> Array:
        return np.asarray((slopes.conj() * kspace).real.sum(axis=(0, 2)) @ groups)

    def normal(step: Array) -> Array:
        outside = to_kspace(to_image(slopes * (groups @ step)[:, np.newaxis]) * ~support)
        return np.asarray(by_group(outside) + _DAMPING * curvature * step)

    return conjugate_gradients(
        normal,
        by_group(residual),
        steps=_ANGLE_STEPS,
        precondition=lambda values: values / curvature,
    )
