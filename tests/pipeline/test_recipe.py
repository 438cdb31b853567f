import json
from pathlib import Path

import numpy as np
import pytest

import napari_kspace as nk
from napari_kspace.cli.main import main
from napari_kspace.pipeline import recipe_arrays
from napari_kspace.pipeline.recipe import Recipe, load_recipe
from tests.support.truth import complex_noise, head, head_kspace, nrmse, positions, scan_of

VERSION_1 = Path(__file__).with_name("version_1.json").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_recipe_opens_whole(tmp_path, encoding):
    (tmp_path / "a.json").write_text(VERSION_1, encoding, newline="\r\n")
    recipe = load_recipe(tmp_path / "a.json")
    ghosts, ringing = (step.options for step in recipe.steps)
    assert ghosts["support"].astype(int).tolist() == [[0, 1, 1, 0, 1, 1], [0] * 6]
    assert (ghosts["offsets"], ringing["zoom"], ringing["denoise"]) == ((-2.5, 3), 2, 0.5)
    assert recipe.overrides == {"axes": "coil,phase,read"}


def test_arrays_survive_json_exactly(rng):
    for array in (
        rng.random((3, 5, 7)) < 0.5,
        np.ones((2, 3), bool),
        rng.standard_normal((9, 3)),
        rng.standard_normal((99, 99)).astype(np.float32),
        complex_noise(rng, (2, 4, 4)).astype(np.complex64),
    ):
        entry = json.loads(json.dumps(recipe_arrays.encode(array)))
        np.testing.assert_array_equal(recipe_arrays.decode(entry), array, strict=True)


def test_the_command_repeats_a_result_with_its_outline_and_its_way_of_reading(tmp_path):
    ghosted = nk.simulate(scan_of(head_kspace((64, 48), 1)), ghosts="gaussian low-pass").scan
    np.save(tmp_path / "a.npy", ghosted.kspace)
    scan = nk.read(tmp_path / "a.npy", axes="phase,read")  # the guess would be read,phase
    y, x = positions((64, 48))
    first = nk.deghost(scan, support=np.hypot(y / 0.85, x / 0.75) < 1, offsets=(-20, 20))
    result = nk.unring(first.scan, "tv", iterations=4, along="phase")
    recipe = nk.save_recipe(tmp_path / "r.json", result, drawings=True)
    assert load_recipe(recipe).steps == result.scan.history
    assert len(result.scan.history) == 2
    command = ["correct", "--recipe", recipe, tmp_path / "a.npy", "-o", tmp_path / "out"]
    assert main(list(map(str, command))) == 0
    assert nrmse(nk.read(tmp_path / "out/a.kspace.h5").kspace, result.scan.kspace) < 1e-6


def test_simulation_and_drawings_are_left_out_and_named(tmp_path):
    clean = scan_of(head_kspace((24, 32), 1))
    spoiled, box = nk.simulate(clean, truncation=16, noise=0.2), np.zeros((24, 32), bool)
    box[:6, :6] = True
    result = nk.unring(spoiled.scan, "membrane", background=box)
    with pytest.warns(UserWarning, match=r"simulated artifacts.*drawn \(background\)"):
        recipe = nk.save_recipe(tmp_path / "r.json", result)
    assert nrmse(nk.correct(clean, recipe=recipe).image, nk.unring(clean, "membrane").image) < 1e-6
    with pytest.raises(nk.KspaceError, match="Simulated artifacts are no part"):
        nk.save_recipe(tmp_path / "s.json", spoiled)


def test_a_released_recipe_that_simulates_opens_whole_and_warns(tmp_path):
    result = nk.unring(nk.simulate(scan := nk.phantom(size=24), truncation=16).scan, "window")
    (tmp_path / "r.json").write_text(Recipe.of(result.scan).to_text())
    with pytest.warns(UserWarning, match="adds them to every scan"):
        again = nk.correct(scan, recipe=tmp_path / "r.json")
    assert nrmse(again.image, result.image) < 1e-6


def test_the_phase_axis_chosen_for_a_plain_image_is_repeated(tmp_path):
    chosen, guessed = (nk.Scan.from_array(head(), a, "image") for a in ("read,phase", "phase,read"))
    result = nk.unring(chosen, "tv", iterations=4, along="phase")
    again = nk.correct(guessed, recipe=nk.save_recipe(tmp_path / "r.json", result))
    assert nrmse(again.image, result.image) < 1e-5


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "Upgrade"),
        ('"zoom": 2', '"zoom": 2,,', "not valid JSON at line 16"),
        ('"zoom": 2', '"zoom": 2, "zoom": 3', "'zoom' twice"),
        ('"zoom": 2', '"zoom": "2"', "step 2: zoom must be a whole number"),
        ('"zoom"', '"zom"', "no option 'zom'"),
        ('"method": "tv"', '"metod": "tv"', "no 'metod'"),
        ('"unring"', '"eval"', "no function 'eval'"),
        ("4-5", "4-6", "support is damaged"),
        ("[2, 6]", "[2, 99999999999]", "limit"),
        ("napari-kspace recipe", "other", "not a recipe"),
        (VERSION_1, "", "not a recipe"),
    ],
)
def test_a_mistake_in_a_recipe_is_named(tmp_path, old, new, cause):
    (tmp_path / "a.json").write_text(VERSION_1.replace(old, new))
    with pytest.raises(nk.KspaceError, match=rf"^a\.json: .*{cause}"):
        load_recipe(tmp_path / "a.json")


def test_saving_needs_a_history_and_replaces_nothing_unasked(tmp_path):
    scan = scan_of(head_kspace())
    with pytest.raises(nk.KspaceError, match="Nothing was corrected"):
        nk.save_recipe(tmp_path / "r.json", scan)
    (tmp_path / "r.json").write_text("mine")
    with pytest.raises(nk.KspaceError, match="exists"):
        nk.save_recipe(tmp_path / "r.json", nk.unring(scan))
    assert (tmp_path / "r.json").read_text() == "mine"


def test_lines_that_were_rejected_in_one_scan_are_left_out(tmp_path):
    result = nk.repair(scan_of(head_kspace(noise=0.02)), reject_lines=[30], corrupted_lines=False)
    with pytest.warns(UserWarning, match="reject_lines"):
        recipe = nk.save_recipe(tmp_path / "r.json", result)
    assert load_recipe(recipe).steps[0].options["reject_lines"] is None
