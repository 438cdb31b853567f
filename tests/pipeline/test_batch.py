import base64
import io
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import napari_kspace as nk
from napari_kspace.cli.main import main
from napari_kspace.pipeline.batch.ledger import Ledger
from tests.support import files
from tests.support.truth import head_kspace, nrmse, scan_of
from tests.support.vendor_files import pulseq_gradient_echo

OUT = Path("out")


@pytest.fixture(autouse=True)
def _folder_with_a_recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_recipe(3)


def write_recipe(iterations):
    step = {
        "function": "unring",
        "method": "tv",
        "options": {"iterations": iterations, "tolerance": 0},
    }
    Path("r.json").write_text(
        json.dumps({"format": "napari-kspace recipe", "version": 1, "steps": [step]})
    )


def make(*names):
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(exist_ok=True)
        np.save(name, head_kspace((24, 32), 1, seed))
    return names


def command(*words):
    return ["correct", "--recipe", "r.json", *words, "-o", str(OUT)]


def outputs():
    return {
        p.name: p.stat().st_ino
        for p in OUT.glob("*")
        if p.name not in (".napari-kspace", "report.html")
    }


def is_right(output, source):
    return (
        nrmse(nk.read(OUT / output).image(), nk.correct(nk.read(source), recipe="r.json").image)
        < 1e-5
    )


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Page(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tags, self.pictures, self.text = set(), [], ""
        self.feed((OUT / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.pictures += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_bad_file_fails_alone_and_the_report_keeps_names_as_text(capsys):
    good, bad = "<b onclick=x>é&amp;.npy", "<script>.npy"
    make(good)
    Path(bad).write_text("nonsense")
    assert main(command(bad, good, "gone.npy")) == 1
    printed = capsys.readouterr()
    assert "1 done, 0 finished earlier, 2 failed" in printed.out
    assert "not MRI data" in printed.err
    assert is_right("<b onclick=x>é&amp;.kspace.h5", good)
    page = Page()
    assert good in page.text
    assert bad in page.text
    assert not page.tags & {"script", "b"}
    before, after = (
        np.asarray(
            Image.open(io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,"))))
        )
        for source in page.pictures
    )
    assert before.shape == (288, 384)
    assert 0 < nrmse(after, before) < 0.3


def test_inputs_with_one_name_keep_apart_across_runs():
    sources = make("a/scan.npy", "b/scan.npy", "c/SCAN.npy", "d/scan.npy")
    assert main(command(*sources[:2], sources[0])) == main(command(sources[2])) == 0
    assert main(command(*sources[::-1])) == 0
    names = [f"{stem}.kspace.h5" for stem in ("a_scan", "b_scan", "SCAN", "d_scan")]
    assert outputs().keys() == set(names)
    assert all(map(is_right, names, sources))


def test_only_a_changed_input_recipe_or_missing_output_is_redone(capsys):
    sources = make("a.npy", "b.npy", "c.npy")
    main(command(*sources))
    first, stamp = outputs(), Path("a.npy").stat()
    np.save("a.npy", head_kspace((24, 32), 1, 9))
    os.utime("a.npy", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    (OUT / "b.kspace.h5").unlink()
    assert main(command(*sources)) == 0
    assert "2 done, 1 finished earlier" in capsys.readouterr().out
    assert outputs()["c.kspace.h5"] == first["c.kspace.h5"]
    assert is_right("a.kspace.h5", "a.npy")
    write_recipe(9)
    assert main(command(*sources)) == 0
    assert all(is_right(f"{name[0]}.kspace.h5", name) for name in sources)


def test_other_peoples_files_and_inputs_are_not_replaced(capsys):
    make("a.npy", "out/b.npy")
    (OUT / "a.npy").write_text("mine")
    assert main(command("a.npy", "--format", "npy")) == 1
    assert (OUT / "a.npy").read_text() == "mine"
    assert main(command("a.npy", "out/b.npy", "--format", "npy", "--overwrite")) == 1
    assert "b.npy is an input" in capsys.readouterr().err
    assert np.load(OUT / "a.npy").shape == (24, 32)
    assert np.iscomplexobj(np.load(OUT / "b.npy"))
    with Ledger(OUT.resolve()).opened():
        assert main(command("a.npy")) == 1
    assert "Another run" in capsys.readouterr().err


def test_a_folder_of_scans_is_searched():
    make("exam/a.npy", "exam/more/b.npy")
    nk.write("exam/k.cfl", scan_of(head_kspace()))
    files.write_bruker(Path("exam/7"), list(1000 * files.KSPACE.swapaxes(0, 1)))
    for name in ("t1", "t2"):
        files.write_dicom_series(Path("exam", name), [files.dicom_image(files.images(1)[0])])
    Path("exam/notes.txt").write_text("no scan")
    Path("exam/cut.dat").write_bytes(bytes(9))
    for _ in range(2):  # the results inside it are no inputs of the second run
        assert (
            main(["correct", "--recipe", "r.json", "exam", "-o", "exam/out", "--format", "npy"])
            == 1
        )
        assert {path.stem for path in Path("exam/out").glob("*.npy")} == {*"abk7", "t1", "t2"}
    assert "0 done, 6 finished earlier, 1 failed" in Path("exam/out/report.html").read_text()


def test_pairs_and_folders_work_as_inputs_and_outputs():
    nk.write("k.cfl", scan_of(head_kspace()))
    assert main(command("k.cfl", "k.hdr", "--format", "cfl")) == 0
    assert outputs().keys() == {"k.cfl", "k.hdr"}
    files.write_dicom_series(
        Path("t1"), [files.dicom_image(i, n) for n, i in enumerate(files.images(2))]
    )
    for iterations in (3, 30):
        write_recipe(iterations)
        assert main(command("t1", "--format", "dcm")) == 0
        expected = nk.correct(nk.read("t1"), recipe="r.json").image
        np.testing.assert_allclose(nk.read(OUT / "t1.dcm").image(), expected, atol=0.51)


def test_without_a_recipe_each_file_gets_what_it_needs():
    np.save("cut.npy", nk.phantom(size=48, measured=24).kspace)
    assert main(["correct", "cut.npy", *make("fine.npy"), "-o", "out"]) == 0
    assert [step.function for step in nk.read(OUT / "cut.kspace.h5").history] == ["unring"]
    assert nk.read(OUT / "fine.kspace.h5").history == ()
    assert main(["correct", "cut.npy", "-o", "cut.png"]) == 0


def test_a_killed_run_leaves_no_partial_output_and_resumes(capsys):
    write_recipe(600)
    sources = make(*(f"{number}.npy" for number in range(8)))
    with subprocess.Popen([sys.executable, "-m", "napari_kspace", *command(*sources)]) as run:
        wait_for(lambda: len(outputs()) >= 2)
        run.kill()
    finished = outputs()
    assert len(finished) < len(sources)
    assert all(is_right(name, f"{name[0]}.npy") for name in finished)

    assert main(command(*sources)) == 0

    assert f"{8 - len(finished)} done, {len(finished)} finished earlier" in capsys.readouterr().out
    assert finished.items() < outputs().items()
    assert not [path for path in (OUT / ".napari-kspace").iterdir() if path.is_dir()]


def test_a_cluster_finishes_the_batch_after_losing_a_worker(capsys):
    from distributed import LocalCluster

    write_recipe(600)
    sources = make(*(f"{number}.npy" for number in range(8)))
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        start = [sys.executable, "-m", "dask", "worker", address, "--host", "127.0.0.1"]
        flags = ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen([*start, *flags], stderr=subprocess.DEVNULL) for _ in range(2)]
        done_at_the_loss = []

        def lose_one():
            wait_for(lambda: len(outputs()) >= 2)
            workers[0].kill()
            done_at_the_loss.append(len(outputs()))

        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            saboteur = threading.Thread(target=lose_one)
            saboteur.start()
            status = main(command(*sources, "--scheduler", address))
            saboteur.join()
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert (status, workers[0].returncode) == (0, -signal.SIGKILL)
    assert done_at_the_loss[0] < len(sources)
    assert all(is_right(f"{name[0]}.kspace.h5", name) for name in sources)


def test_a_scheduler_that_does_not_answer_is_named(capsys, monkeypatch):
    monkeypatch.setattr("napari_kspace.pipeline.batch.schedulers._CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert main(command(*make("a.npy"), "--scheduler", address)) == 1
    assert f"No dask scheduler answers at {address}" in capsys.readouterr().err


def test_a_phase_file_that_is_named_first_does_not_replace_its_magnitude():
    magnitude = files.images(2)
    files.write_nifti(Path("a.nii"), np.float32(magnitude))
    files.write_nifti(Path("a_ph.nii"), np.full(magnitude.shape, 0.5, np.float32))
    assert main(command("a_ph.nii", "a.nii")) == 0
    assert list(outputs()) == ["a.kspace.h5"]
    assert is_right("a.kspace.h5", "a.nii")


def test_an_input_is_redone_once_its_named_sequence_has_changed(capsys):
    pulseq_gradient_echo().write(Path("played.dat")).rename("a.dat")
    words = command("a.dat", "--sequence", "played.seq")
    for expected in ("1 done", "1 finished earlier"):
        assert main(words) == 0
        assert expected in capsys.readouterr().out
    pulseq_gradient_echo(range(11, -13, -1)).write(Path("played.dat"))
    assert main(words) == 0
    assert "1 done" in capsys.readouterr().out
    assert nk.read(OUT / "a.kspace.h5").acquisition_order[0] == 11
