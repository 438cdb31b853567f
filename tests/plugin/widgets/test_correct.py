import threading
from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

import napari_kspace as nk
from napari_kspace.cli.main import main
from napari_kspace.plugin.widgets import correct
from tests.support import gui
from tests.support.truth import head, nrmse


def test_a_scan_is_examined_corrected_and_its_recipe_replayed(viewer, tmp_path, monkeypatch):
    widget = gui.dock(viewer, "Correct")
    assert widget.outcome.value.startswith("Drop a scan")
    assert not widget.save_recipe.enabled
    scan = nk.simulate(nk.phantom(size=64, phase=1), truncation=48, partial_fourier=0.7).scan
    np.save(tmp_path / "a.npy", scan.kspace)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "a.npy"), ""))
    gui.press(widget, "Open file…")
    assert widget.wait() == "Found: Partial Fourier, Truncation. Press Correct."
    assert widget.status_truncation.value == "Found"

    gui.press(widget, "Partial Fourier")
    assert gui.run(widget, "Correct").startswith("Added a · corrected")
    result = viewer.layers[-1]
    assert nrmse(result.data, nk.unring(scan).image) < 1e-4

    recipe = str(tmp_path / "r.json")
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (recipe, ""))
    gui.press(widget, "Save recipe…")
    main(["correct", "--recipe", recipe, str(tmp_path / "a.npy"), "-o", str(tmp_path / "b.npy")])
    assert nrmse(np.load(tmp_path / "b.npy"), result.data) < 1e-6
    assert gui.run(widget, "Run recipe…").startswith("Added a · recipe")
    assert nrmse(viewer.layers[-1].data, result.data) < 1e-6


def test_each_finding_leads_to_its_own_widget_on_the_same_layer(viewer):
    first, _ = (viewer.add_image(head(), name=name) for name in ("first", "second"))
    widget = gui.dock(viewer, "Correct")
    widget.layer.value = first
    widget.phase_axis.value = "horizontal (columns)"
    widget.wait()
    assert not widget.apply.enabled
    widget.apply.clicked()
    assert "Nothing is ticked" in widget.wait()
    for artifact, name in (
        ("acceleration", "SENSE"),
        ("rigid_motion", "Rigid motion"),
        ("ghosts", "Motion ghosts"),
        ("partial_fourier", "Partial Fourier"),
        ("truncation", "Ringing"),
    ):
        widget[f"tune_{artifact}"].clicked()
        (opened,) = (w for key, w in viewer.window.dock_widgets.items() if key.startswith(name))
        canvas = opened.canvas()
        assert (canvas.source == first, canvas.read_first) == (True, True)
        assert (opened.visible, widget.visible) == (True, False)
        gui.follow(opened, "Correct")
        assert (opened.visible, widget.visible) == (False, True)
    gui.follow(widget, "Outline")
    assert gui.dock(viewer, "Outline").layer.value == first


def test_tuning_starts_from_the_earlier_steps_and_reaches_correct(viewer):
    scan = nk.simulate(nk.phantom(size=64, phase=1), truncation=48, partial_fourier=0.7).scan
    gui.add_scan(viewer, scan)
    widget = gui.dock(viewer, "Correct")
    widget.wait()
    for _ in range(2):
        widget.tune_truncation.clicked()
        widget.wait()
    ringing, filled = gui.dock(viewer, "Ringing"), nk.partial_fourier(scan)
    assert [layer.name for layer in viewer.layers] == ["scan", "scan · so far"]
    assert nrmse(ringing.layer.value.data, filled.image) < 1e-4
    assert widget.tuning_truncation.value == ""

    ringing.update(method="window", window="tukey")

    assert widget.tuning_truncation.value == "Tuned: Window filter, window tukey."
    assert "unring" not in gui.run(widget, "Correct")
    expected = nk.unring(filled.scan, "window", window="tukey")
    assert nrmse(viewer.layers[-1].data, expected.image) < 1e-4
    assert widget.outcome_truncation.value.startswith("Reduced")
    widget.reset_truncation.clicked()
    gui.run(widget, "Correct")
    assert viewer.layers[-1].metadata["scan"].history[-1].method == "adaptive"


@pytest.fixture
def search(model, qtbot, monkeypatch):
    """The widget halfway through a search, the scan, and the event that lets the search end."""
    may_end = threading.Event()

    def diagnose(scan, *, on_finding, **controls):
        findings = nk.diagnose(scan, **controls)
        on_finding(findings[-1])
        on_finding(nk.Finding("spikes", "It is withdrawn. That is at the end.", "repair"))
        may_end.wait()
        return findings

    monkeypatch.setattr(correct, "diagnose", diagnose)
    scan = nk.simulate(nk.phantom(size=48, phase=1), truncation=36, partial_fourier=0.7).scan
    gui.add_scan(model, scan)
    widget = gui.make(model, "Correct")
    qtbot.waitUntil(lambda: widget.spikes.value, timeout=gui.PATIENCE_MS)
    yield widget, scan, may_end
    may_end.set()


def test_findings_show_during_the_search_and_correct_waits_for_its_end(model, search):
    widget, scan, may_end = search
    assert gui.is_offered(widget, widget.truncation)
    assert (widget.evidence_spikes.value, widget.spikes.enabled) == ("It is withdrawn.", False)
    assert widget.details_spikes.value.startswith("That is at the end.")
    assert not gui.is_offered(widget, widget.partial_fourier)
    gui.press(widget, "Correct")
    may_end.set()
    assert widget.wait().startswith("Added scan · corrected")
    assert (widget.spikes.value, widget.partial_fourier.value) == (False, True)
    assert nrmse(model.layers[-1].data, nk.unring(nk.partial_fourier(scan).scan).image) < 1e-4


def test_a_cancelled_search_leaves_no_partial_list(search):
    widget = search[0]
    gui.press(widget, "Cancel")
    assert not gui.is_offered(widget, widget.truncation)


def test_a_scan_opened_during_a_correction_is_examined_after_it(model):
    gui.add_scan(model, nk.phantom(size=48, measured=24))
    widget = gui.make(model, "Correct")
    widget.wait()
    gui.press(widget, "Correct")
    gui.add_scan(model, nk.simulate(nk.phantom(size=48), partial_fourier=0.7).scan, "second")
    assert widget.wait().startswith("Found: Partial Fourier")
    assert model.layers[-1].name == "scan · corrected"


def test_a_doubtful_scan_is_not_called_clean(model):
    gui.add_scan(
        model,
        replace(
            nk.Scan.from_array(np.arange(1, 257).reshape(16, 16) % 7 + 9, domain="image"),
            is_doubtful=True,
        ),
    )
    outcome = gui.make(model, "Correct").wait()
    assert "may have been misread" in outcome
    assert "Found nothing" not in outcome


def test_what_cannot_be_corrected_is_not_ticked_and_a_clean_scan_says_so(model, monkeypatch):
    findings = [nk.Finding("ghosts", "In 1 of 2 slices examined. At slice 1: A faint copy.", "")]
    monkeypatch.setattr(correct, "diagnose", lambda *_, **__: tuple(findings))
    layer, widget = model.add_image(head()), gui.make(model, "Correct")
    widget.wait()
    assert (widget.ghosts.value, widget.status_ghosts.value) == (False, "Only reported")
    assert widget.evidence_ghosts.value == "A faint copy."
    assert widget.details_ghosts.value.startswith("In 1 of 2 slices examined.")
    assert (gui.is_offered(widget, widget.ghosts), widget.apply.enabled) == (True, False)
    assert "No artifacts found" not in gui.texts(widget)
    findings.clear()
    layer.data = head(seed=1)
    widget.wait()
    assert not gui.is_offered(widget, widget.ghosts)
    assert "No artifacts found" in gui.texts(widget)
    assert any("has no phase" in text for text in gui.texts(widget))


def test_an_empty_viewer_offers_a_sample(model, monkeypatch):
    monkeypatch.setattr(correct, "diagnose", lambda *_, **__: ())
    widget = gui.make(model, "Correct")
    gui.run(widget, "Try a sample")
    assert widget.layer.value.metadata["scan"].kspace.shape[0] == 8
    assert "Open a scan" not in gui.texts(widget)


def test_outcomes_go_with_a_change_of_ticks_and_with_their_layer(model):
    gui.add_scan(model, nk.phantom(size=48, measured=24))
    widget = gui.make(model, "Correct")
    widget.wait()
    for change in (lambda: gui.press(widget, "Spikes"), model.layers.pop):
        gui.run(widget, "Correct")
        assert widget.status_truncation.value in ("Reduced", "Removed")
        change()
        assert (widget.wait(), widget.outcome_truncation.value) == ("", "")
        assert widget.status_truncation.value == "Found"
    assert not gui.is_offered(widget, widget.view)
