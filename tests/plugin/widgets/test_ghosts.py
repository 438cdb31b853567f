import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.plugin.widgets.ghosts import GhostsWidget
from napari_kspace.plugin.widgets.outline import OutlineWidget
from tests.support import gui
from tests.support.ghosts import abdomen, body, dice, rough_seed, with_ghosts
from tests.support.truth import ifft, nrmse, rss, scan_of

SIZE = 128
GHOSTS = {-40: 0.3, 44: 0.25}


def ghosted():
    return with_ghosts(abdomen(SIZE), GHOSTS)


def on_layer(source, layer, points):
    """Convert points of the source's pixels to the layer's."""
    return np.array([layer.world_to_data(source.data_to_world(point)) for point in points])


def on_source(source, layer, points):
    return on_layer(layer, source, points)


@pytest.mark.parametrize("phase_is_horizontal", [False, True])
def test_the_whole_walk_on_a_scaled_and_moved_layer(request, qtbot, rng, phase_is_horizontal):
    viewer = request.getfixturevalue("model" if phase_is_horizontal else "viewer")

    def lay(image):
        return image.T if phase_is_horizontal else image

    def lay_points(points):
        return np.array(points, float)[:, :: -1 if phase_is_horizontal else 1]

    axes = "read,phase" if phase_is_horizontal else "phase,read"
    source = gui.add_scan(viewer, nk.Scan.from_array(lay(ghosted()[0]), axes))
    source.scale, source.translate = (2, 0.5), (30, -70)
    outline, ghosts = gui.make(viewer, "Outline"), gui.make(viewer, "Motion ghosts")

    # A rough polygon settles on the edge, in view.
    gui.press(outline, "Draw seed")
    shapes = viewer.layers["scan · outline"]
    assert shapes.mode == "add_polygon"
    shapes.add_polygons([on_layer(source, shapes, lay_points(rough_seed(rng, SIZE)))])
    gui.press(outline, "Settle snake")
    qtbot.waitUntil(lambda: outline.outcome.value.startswith("Outlined"), timeout=gui.PATIENCE_MS)

    def off_the_edge():
        y, x = lay_points(on_source(source, shapes, shapes.data[0])).T / 64 - 1
        return np.abs(np.hypot(y / 0.54, x / 0.69) - 1).max()

    assert off_the_edge() > 0.05
    qtbot.waitUntil(lambda: off_the_edge() < 0.03, timeout=30_000)

    # The regions lie over the source, and a brush stroke stays.
    labels = viewer.layers["scan · regions"]
    np.testing.assert_allclose(labels.extent.world, source.extent.world)
    assert dice(lay(labels.data) == 1, body(SIZE, 3)) > 0.98
    labels.brush_size = 3
    labels.paint(tuple(lay_points([(64, 5)])[0]), 1)

    # The ghosts are found, drawn, retyped and measured.
    assert gui.run(ghosts, "Find ghosts").startswith("Found ghosts")
    assert ghosts.offsets.value == pytest.approx([-40, 44], abs=0.3)
    assert [lay(labels.data)[at] for at in ((64, 22), (10, 64), (40, 64), (0, 0))] == [1, 2, 3, 0]
    ghosts.offsets.value = "-20"
    rows = np.flatnonzero((lay(labels.data) >= 2).any(axis=1))
    assert rows.max() == pytest.approx(64 + 0.54 * 64 + 3 - 20, abs=1.5)
    ghosts.offsets.value = "-40, 41"
    gui.press(ghosts, "Measure offset")
    lines = viewer.layers["scan · offset lines"]
    lines.add_lines([on_layer(source, lines, lay_points([(70, 30), (114, 32)]))])
    assert ghosts.offsets.value == (-40, 44)

    # The windows are circles on the two sides, and a moved one is used.
    ghosts.method.value = "composite"
    gui.press(ghosts, "Place windows")
    windows = viewer.layers["scan · DTF windows"]
    assert windows.visible
    assert windows.shape_type == ["ellipse", "ellipse"]
    placed = windows.data
    centres = lay_points(on_source(source, windows, [corners.mean(axis=0) for corners in placed]))
    np.testing.assert_allclose(centres, [(64, 20), (64, 108)], atol=5)
    windows.data = [placed[0] + 500]
    assert "misses the object" in gui.run(ghosts)
    windows.data = placed

    assert "G = " in gui.run(ghosts)

    result = viewer.layers["scan · composite"]
    truth = rss(abdomen(SIZE))
    assert nrmse(lay(result.data), truth) < 0.1 * nrmse(lay(source.data), truth)
    np.testing.assert_allclose(result.extent.world, source.extent.world)
    assert result.metadata["scan"].history[-1].options["support"][64, 5]
    for name in ("ghosts", "dtfs"):
        gui.add_diagnostic(ghosts, name)
    removed = viewer.layers["scan · composite ghosts"].data
    assert nrmse(lay(removed), rss(ghosted() - abdomen(SIZE))) < 0.1
    dtfs = viewer.layers["scan · composite dtfs"].data
    assert dtfs[:, 64, 64] == pytest.approx([0.3, 0.25], abs=0.02)


def test_auto_outlines_one_slice_and_carries_it_to_the_others(model):
    shifts = (-3, 0, 4)
    images = [np.roll(ifft(ghosted()), shift, axis=-1) for shift in shifts]
    gui.add_scan(model, nk.Scan.from_array(images, "slice,coil,phase,read", "image"))
    widget = OutlineWidget(model)
    assert gui.run(widget, "Carry to all").startswith("Outline one slice first")

    gui.run(widget, "Outline slice")
    labels = model.layers["scan · regions"]
    assert labels.data.any(axis=(1, 2)).tolist() == [False, True, False]
    assert set(np.unique(labels.data)) == {0, 1, 2, 3}
    assert gui.run(widget, "Carry to all").startswith("Carried the outline to 2")

    for plane, shift in zip(labels.data, shifts, strict=True):
        assert dice(plane % 2 == 1, np.roll(body(SIZE, 3), shift, axis=1)) > 0.98


def test_an_ellipse_in_the_users_own_layer_is_a_seed_on_an_ordinary_image(model):
    model.add_image(rss(ghosted()), name="picture", translate=(100, 0))
    widget = OutlineWidget(model)
    model.add_shapes([[(125, 15), (125, 113), (203, 113), (203, 15)]], shape_type="ellipse")
    gui.run(widget, "Settle snake")
    assert dice(model.layers["picture · regions"].data == 1, body(SIZE, 3)) > 0.98


@pytest.mark.parametrize(
    ("points", "kind", "message"),
    [
        ([], None, "no seed"),
        ([(10, 10), (50, 50)], "line", "fewer than 3 points"),
        ([(10, 10), (50, 50), (10, 50), (50, 10)], "polygon", "crosses itself"),
        ([(300, 300), (300, 350), (350, 300)], "polygon", "almost none of the image"),
    ],
)
def test_a_bad_seed_is_explained(model, points, kind, message):
    gui.add_scan(model, scan_of(abdomen(64)))
    widget = OutlineWidget(model)
    gui.press(widget, "Draw seed")
    if points:
        model.layers["scan · outline"].add([np.array(points)], shape_type=kind)
    assert message in gui.run(widget, "Settle snake")
    assert "scan · regions" not in model.layers


def test_the_default_needs_one_press_and_a_preview_binds_nothing(model):
    gui.add_scan(model, scan_of(np.stack([abdomen(SIZE), ghosted(), ghosted()])))
    widget = GhostsWidget(model)
    assert "G = " in gui.run(widget, "Preview slice")
    assert len(model.layers) == 2

    assert " to 100 %" in gui.run(widget)

    assert nrmse(model.layers["scan · auto"].data, [rss(abdomen(SIZE))] * 3) < 0.01
    assert (len(model.layers), model.dims.ndim) == (2, 3)
    gui.add_diagnostic(widget, "ghost edges")
    assert len(model.layers["scan · ghost edges"].data) >= 2
    gui.add_diagnostic(widget, "regions")
    labels = model.layers["scan · regions"]
    assert [plane.max() for plane in labels.data] == [1, 3, 3]
    labels.data = np.ones_like(labels.data)
    assert "no background" in gui.run(widget)
    assert "no background" in gui.run(widget, "Find ghosts")


def test_a_still_scan_adds_nothing_and_forgets_the_last_scans_offsets(model):
    gui.add_scan(model, scan_of(ghosted()))
    widget = GhostsWidget(model)
    widget.offsets.value = "-40, 44"
    gui.add_scan(model, scan_of(abdomen(64)), "still")
    assert gui.run(widget, "Find ghosts").startswith("No ghosts were found")
    assert "No ghosts were found" in gui.run(widget)
    assert len(model.layers) == 2


@pytest.mark.parametrize("axes", ["phase,read", "read,phase"])
def test_pins_hold_the_snake_and_ghost_edges_are_ballooned(model, axes):
    order = 1 if axes == "phase,read" else -1
    stack = np.stack([ghosted()[0] if order == 1 else ghosted()[0].T] * 2)
    source = gui.add_scan(model, nk.Scan.from_array(stack, f"slice,{axes}"))
    source.scale, source.translate = (1, 2, 0.5), (0, 30, -70)
    model.dims.set_point(0, 0)
    outline = gui.make(model, "Outline")
    gui.press(outline, "Pin points")
    pins = model.layers["scan · pins"]
    assert pins.mode == "add"
    pins.data = on_layer(source, pins, [(0, *(64, 116)[::order]), (1, *(64, 8)[::order])])
    gui.run(outline, "Outline slice")
    labels = model.layers["scan · regions"].data[0].transpose(*(0, 1)[::order])
    assert labels[64, 115] % 2
    assert not labels[64, 12] % 2  # that pin is on the other slice

    pins.data = np.empty((0, 3))
    gui.run(outline, "Outline slice")
    sizes = []
    for outline.ballooning.value in (0, 5):
        assert gui.run(outline, "Ghost edges") == "Drew ghosts at -40, 44 pixels."
        edges = on_source(
            source,
            model.layers["scan · ghost edges"],
            np.vstack(model.layers["scan · ghost edges"].data),
        )
        sizes.append(np.ptp(edges[:, 1:][:, ::order][:, 1]))
    assert sizes[1] - sizes[0] == pytest.approx(10, abs=1.5)
