import pickle

import numpy as np
import pytest

from napari_kspace.core.lazy import LazyStack, map_planes, swap_plane_axes
from napari_kspace.core.store import PlaneStore

VALUES = np.arange(3 * 4 * 5 * 6, dtype=np.float32).reshape(3, 4, 5, 6)


def lazy(loaded):
    def load(index):
        loaded.append(index)
        return VALUES[index]

    return LazyStack((3, 4), (5, 6), VALUES.dtype, load)


def test_any_index_gives_what_an_array_gives(rng):
    parts = [0, -1, np.int64(2), slice(None), slice(1, 3), slice(None, None, -2), slice(2, 2)]
    keys = [..., (), [2, 0], (None, 1), VALUES > 100]
    for _ in range(200):
        key = [parts[at] for at in rng.integers(len(parts), size=rng.integers(1, 5))]
        if rng.random() < 0.4:
            key.insert(rng.integers(len(key) + 1), ...)
        keys.append(tuple(key))
    for key in keys:
        np.testing.assert_array_equal(lazy([])[key], VALUES[key], strict=True)
    with pytest.raises(IndexError):
        lazy([])[3]


def test_only_the_planes_that_are_asked_for_are_loaded():
    loaded = []
    doubled = swap_plane_axes(map_planes(lambda plane: 2 * plane, lazy(loaded), (3, 4)))
    loaded.clear()
    np.testing.assert_array_equal(doubled[2, 1:3], 2 * VALUES[2, 1:3].swapaxes(-2, -1))
    assert loaded == [(2, 1), (2, 2)]


def test_a_pickle_holds_the_values():
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy([]))), VALUES)


@pytest.mark.parametrize("spill", [False, True])
def test_a_store_pads_short_planes_and_zeroes_missing_ones(spill):
    store = PlaneStore((3,), spill)
    store.put((2,), np.full((2, 40, 40), 7.0))
    store.put((0,), np.full((1, 40, 40), 5.0))
    stack = store.finish()
    assert isinstance(stack, LazyStack) == spill
    assert np.asarray(stack).mean(axis=(2, 3)).tolist() == [[5, 0], [0, 0], [7, 7]]
