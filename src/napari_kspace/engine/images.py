"""A sweep that stays in the image domain, and takes several planes at a time."""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.core.scan import Scan, stack_shape
from napari_kspace.core.store import PlaneStore
from napari_kspace.engine.image_stack import kept_image, with_images
from napari_kspace.engine.job import NO_SIGNAL, Job
from napari_kspace.engine.method import ImageSweep
from napari_kspace.physics.arrays import Array, Shape
from napari_kspace.physics.fourier import to_image, to_kspace

# Pixels in a batch. With fewer, threads wait for Python's lock; more take fresh memory each time.
_BATCH = 2**17


def correct_images(job: Job, scan: Scan, sweep: ImageSweep, *, spill: bool) -> Scan:
    """Apply a sweep to a fully sampled scan of real images, from one coil."""
    stack, shape = stack_shape(scan), scan.kspace.shape[-2:]
    indices, count = list(np.ndindex(stack)), max(_BATCH // math.prod(shape), 1)
    batches = [indices[at : at + count] for at in range(0, len(indices), count)]
    store, has_signal = PlaneStore((len(batches),), spill), False

    def work(number: int) -> None:
        nonlocal has_signal
        tick = partial(job.monitor.tick, number)
        tick(0.0)
        images = np.stack([_image(scan.kspace, index) for index in batches[number]])
        if images.any():
            has_signal, images = True, sweep.correct(images, sweep.options, tick)
            if not np.isfinite(images).all():
                raise job.divergence()
        store.put((number,), images if spill else to_kspace(images))
        tick(1.0)

    job.monitor.begin_sweep(len(batches))
    job.in_threads(work, range(len(batches)), job.cores)
    if not has_signal:
        raise KspaceError(NO_SIGNAL)
    if spill:
        return replace(scan, kspace=_lazy_kspace(store.finish(), stack))
    planes = np.reshape(store.finish(), (-1, *shape))[: len(indices)]
    return replace(scan, kspace=planes.reshape(scan.kspace.shape))


def _lazy_kspace(batches: Stack, stack: Shape) -> Stack:
    _, count, *shape = batches.shape
    # A writer asks for the planes in order, so each batch is read once.
    batch = lru_cache(maxsize=1)(batches.__getitem__)

    def image(index: Shape) -> Array:
        number, at = divmod(int(np.ravel_multi_index(index, stack)), count)
        return np.asarray(batch(number)[at])

    return with_images(
        LazyStack(
            stack, (1, *shape), np.dtype(np.complex64), lambda at: to_kspace(image(at))[None]
        ),
        LazyStack(stack, tuple(shape), batches.dtype, image),
    )


def _image(kspace: Stack, index: Shape) -> Array:
    image = kept_image(kspace, index)
    return to_image(kspace[index][0]).real if image is None else image
