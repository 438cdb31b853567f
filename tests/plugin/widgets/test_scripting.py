"""The widgets, through their magicgui attributes alone."""

from dataclasses import replace

import numpy as np
import pytest
from magicgui.widgets import Container

import napari_kspace as nk
from napari_kspace.methods import FAMILIES
from napari_kspace.plugin.widgets.names import WIDGET_NAMES, in_widget_words
from napari_kspace.plugin.widgets.number_slider import slider_stops
from tests.support import gui
from tests.support.ghosts import abdomen, body, with_ghosts
from tests.support.motion import jerks, shifted
from tests.support.partial import cut
from tests.support.sense import full_kspace, lines
from tests.support.truth import head_kspace, nrmse, scan_of

SMALL = head_kspace((32, 32), 2)
FLAWED = {
    "unring": nk.phantom(size=24, measured=16, noise=0.02).kspace,
    "deghost": with_ghosts(abdomen(64), {-20: 0.3, 22: 0.25}),
    "refocus": shifted(head_kspace((72, 64), 1), *jerks(72)),
    "sense": full_kspace() * lines(60, 2),
    "partial_fourier": cut(SMALL, -6),
    "repair": SMALL,
    "simulate": SMALL,
}
SETTINGS = {"zoom": 2, "iterations": 4, "rounds": 1, "weight": 0.02, "noise": 0.1, "notch": 6.0}
ARRAYS = {"trace": np.ones((72, 3)) * (1, 2, 0), "bad": np.eye(32, dtype=bool)}
OPTIONS = {o for family in FAMILIES for m in family.methods for o in m.declared_options}


def test_the_widget_for_spokes_gives_what_its_function_gives(model):
    scan = nk.simulate(nk.phantom(size=32, coils=2), sampling="golden", readouts=13).scan
    gui.add_scan(model, scan)
    widget = gui.make(model, "Radial and spiral")
    widget.gradient_delays.value = widget.rigid_motion.value = False
    gui.run(widget)
    result = nk.reconstruct(scan, gradient_delays=False, rigid_motion=False)
    assert nrmse(model.layers[-1].data, result.image) < 1e-5 < nrmse(scan.image(), result.image)


@pytest.mark.parametrize(
    "family", [f for f in FAMILIES if f.function in FLAWED], ids=lambda family: family.function
)
def test_every_method_gives_what_its_function_gives(model, family):
    scan = scan_of(FLAWED[family.function])
    source, widget = gui.add_scan(model, scan), gui.make(model, WIDGET_NAMES[family.function])
    assert isinstance(widget, Container)
    assert widget.method.choices == tuple(method.name for method in family.methods)
    changed = 0
    for method in family.methods:
        widget.layer.value, widget.method.value = source, method.name
        declared = {option.name: option.default for option in method.declared_options}
        assert widget.method.current_choice == method.title
        assert declared.keys() <= widget.asdict().keys()
        assert all(
            widget.asdict()[n] == v for n, v in declared.items() if n not in SETTINGS | ARRAYS
        )
        given = SETTINGS | ({} if family.function == "simulate" else ARRAYS)
        options = {name: value for name, value in given.items() if name in declared}
        for name, value in options.items():
            is_new_layer = name == "bad" and "marks" not in model.layers
            if name == "bad":
                value = model.add_labels(value, name="marks") if is_new_layer else widget.bad.value
            getattr(widget, name).value = value
        count = len(model.layers)
        widget.apply.clicked()
        outcome = widget.wait()
        try:
            expected = getattr(nk, family.function)(
                scan, **({"method": method.name} if len(family.methods) > 1 else {}), **options
            )
        except nk.KspaceError as error:
            assert outcome == in_widget_words(str(error))  # noqa: PT017
            continue
        assert len(model.layers) == count + expected.report["changed"], outcome
        if expected.report["changed"]:
            changed += 1
            assert nrmse(model.layers[-1].data, expected.image) < 1e-4, method.name
    assert changed >= min(len(family.methods), 3)


def test_settings_move_between_widgets_and_a_wrong_one_is_refused(model):
    gui.add_scan(model, scan_of(SMALL))
    first, second = (gui.make(model, "Ringing") for _ in range(2))
    first.zoom.value = 3
    first.update(lam=0.123456, method="plate", acquired=(16, 12))
    second.update(first.asdict())
    assert second.asdict() == first.asdict()
    assert [second[name].value for name in ("zoom", "lam", "sigma")] == [3, 0.123456, None]
    assert "denoise" not in second.asdict()
    with pytest.raises(nk.KspaceError, match="from 1 to 8"):
        second.zoom.value = 9
    with pytest.raises(AttributeError, match=r"zoom\.value"):
        second.zoom = 2


def test_a_slider_leaves_automatic_from_the_value_that_was_chosen(model):
    gui.add_scan(model, scan_of(FLAWED["unring"]))
    widget = gui.make(model, "Ringing")
    widget.update(method="membrane", preview=True)
    widget.wait()
    chosen = nk.unring(scan_of(FLAWED["unring"]), "membrane").report["options"]
    for name in ("sigma", "lam"):
        assert widget[name].value is None
        widget[name].automatic.value = False
        assert widget[name].value == pytest.approx(chosen[name], rel=0.2)
    widget.lam.automatic.value = True
    assert widget.lam.value is None
    widget.lam.slider.value = 0
    assert (widget.lam.value, widget.lam.automatic.value) == (0.001, False)


def test_sliders_reach_both_limits_and_the_default_and_decades_get_equal_room():
    for option in (o for o in OPTIONS if o.limits and o.kind in (int, float)):
        stops = slider_stops(option, option.limits)
        assert (stops[0], stops[-1]) == option.limits, option.name
        assert option.default in (None, *stops)
        assert [option.checked(stop) for stop in stops] == stops
        assert len(stops) < 400
    (lam,) = {replace(o, help="") for o in OPTIONS if o.name == "lam"}
    stops = slider_stops(lam, lam.limits)
    assert {stops.index(10.0**n) - stops.index(10.0 ** (n - 1)) for n in range(-2, 4)} == {10}


def test_the_preview_follows_a_drag_that_does_not_pause(model, qtbot):
    gui.add_scan(model, scan_of(SMALL))
    widget = gui.make(model, "Simulate")
    widget.preview.value = True
    widget.wait()
    seen = []
    model.layers[-1].events.data.connect(seen.append)

    def drag():
        widget.noise.slider.value = 1 + widget.noise.slider.value % 30
        return len(seen) >= 3

    qtbot.waitUntil(drag, timeout=gui.PATIENCE_MS)
    widget.wait()
    expected = nk.simulate(scan_of(SMALL), noise=widget.noise.value)
    assert nrmse(model.layers[-1].data, expected.image) < 1e-6


@pytest.mark.parametrize("label", [1, 2])
def test_the_users_own_labels_are_pointed_out_and_then_used(model, label):
    source = gui.add_scan(model, scan_of(FLAWED["deghost"]))
    own = model.add_labels(label * body(64, 2).astype(np.uint8), name="mine")
    widget = gui.make(model, "Motion ghosts")
    assert "mine was not used. To use it, choose it as Regions." in gui.run(widget)
    widget.support.value = own
    assert "not used" not in gui.run(widget)
    used = model.layers[-1].metadata["scan"].history[-1].options["support"]
    np.testing.assert_array_equal(used, body(64, 2))
    own.translate = (500, 0)
    assert "mine covers no pixel" in gui.run(widget)
    gui.add_scan(model, scan_of(SMALL), "other")
    assert (widget.layer.value != source, widget.support.value) == (True, None)


@pytest.mark.parametrize(
    ("note", "expected"),
    [
        ("Ran unring (tv).", "Ran Ringing: Total variation (Block)."),
        (
            "Run sense first, and then partial_fourier.",
            "Run SENSE first, and then Partial Fourier.",
        ),
        (
            "hmrf is large, so use joint.",
            "Huber prior (Chun) is large, so use Automatic ghost fit.",
        ),
        ("If it moved, try refocus.", "If it moved, try Rigid motion."),
        ("That makes no sense. Open unring.npy, or /deghost/a.", None),
    ],
)
def test_notes_name_widgets(note, expected):
    assert in_widget_words(note) == (expected or note)
