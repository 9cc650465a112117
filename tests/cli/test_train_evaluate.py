import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import keras_onebit as ko
from keras_onebit.cli import main
from tests import samples
from tests.processes import ROOT, finish, messages, python, started, wait_for_a_round

pytestmark = pytest.mark.slow

TRAIN = "train --arch lg_rfpi --length 16 --bits 64 --layers 2 --sparsity 3 --steps 40"
OUTPUTS = {"model.keras", "checkpoint.npz", "report.json"}
PICTURES = {"error_by_layer.png", "reconstruction.png", "learning_curve.png"}


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory):
    """The folder of a run that Ctrl-C stopped, and what that printed."""
    folder = tmp_path_factory.mktemp("interrupted")
    with started(ROOT / "train" / "run.py", *TRAIN.split()[1:], cwd=folder) as process:
        wait_for_a_round(folder / "runs" / "lg_rfpi" / "checkpoint.npz", process)
        process.send_signal(signal.SIGINT)
        return folder / "runs" / "lg_rfpi", finish(process, status=130)


@pytest.fixture(scope="module")
def finished(interrupted, tmp_path_factory):
    """The same run after --resume."""
    out = shutil.copytree(interrupted[0], tmp_path_factory.mktemp("finished") / "run")
    return out, python("-m", "keras_onebit", *TRAIN.split(), "--resume", "-o", out, cwd=out.parent)


@pytest.fixture
def onebit(tmp_path, monkeypatch, capfd):
    """Run a command in a fresh folder, and return its standard output and error."""
    monkeypatch.chdir(tmp_path)
    np.save("wave.npy", samples.recording())

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def run(command, refusal=None, status=0):
        before = contents()
        try:
            actual = main(command.split())
        except SystemExit as stop:
            actual = stop.code
        output, errors = capfd.readouterr()
        assert actual == (2 if refusal else status), errors
        if refusal:
            assert refusal in errors and len(errors.splitlines()) <= 2 and not output
            assert contents() == before
        return output, errors

    return run


def report_in(folder):
    return json.loads(Path(folder, "report.json").read_text())


def test_ctrl_c_keeps_a_checkpoint_and_says_how_to_go_on(interrupted):
    out, (output, errors) = interrupted
    assert [path.name for path in out.iterdir()] == ["checkpoint.npz"]
    (line,) = messages(errors)
    assert "--resume" in line and not output


def test_resume_gives_the_model_of_an_unbroken_run(finished, tiny):
    model = tiny()
    history = ko.train(model, steps=40, verbose=False)
    assert report_in(finished[0])["history"] == history
    assert all(map(np.array_equal, ko.load_model(finished[0]).get_weights(), model.get_weights()))


def test_train_shows_progress_and_a_table_and_no_log(finished):
    out, (output, errors) = finished
    assert "validation NMSE" in errors and not messages(errors)
    (row,) = report_in(out)["results"]
    assert row["nmse_db"] == pytest.approx(ko.evaluate(ko.load_model(out))["nmse_db"])
    assert row["baseline_db"] < -3
    assert f"{row['nmse_db']:.2f}" in output and f"{row['baseline_db']:.2f}" in output
    assert {path.name for path in out.iterdir()} == OUTPUTS | PICTURES
    assert all(imread(out / name).std() > 0 for name in PICTURES)


def test_nothing_is_overwritten_in_silence(onebit, interrupted, finished):
    shutil.copytree(interrupted[0], "unfinished")
    onebit(f"{TRAIN} -o unfinished", "--resume")
    onebit(f"{TRAIN} -o unfinished --resume --seed 1", "seed 0, not 1")
    shutil.copytree(finished[0], "done")
    onebit(f"{TRAIN} -o done", "--overwrite")
    onebit(f"{TRAIN} -o done --overwrite --data missing.npy", "missing.npy")
    Path("done/checkpoint.npz").unlink()
    onebit(f"{TRAIN} -o done --resume", "--overwrite")


@pytest.mark.parametrize("name", ["report.json", *sorted(PICTURES)])
def test_a_users_file_in_the_output_folder_is_not_replaced(onebit, interrupted, name):
    shutil.copytree(interrupted[0], "unfinished")
    for path in (Path(name), Path("unfinished", name)):
        path.write_text("mine")
    onebit(f"{TRAIN} -o .", f"{name} exists")
    onebit(f"{TRAIN} -o unfinished --resume", f"{name} exists")


def test_overwrite_replaces_no_input(onebit, finished):
    shutil.copytree(finished[0], "run")
    onebit("train --from run -o run --overwrite", "also an input")
    np.savez("run/checkpoint.npz", samples.recording())
    onebit(f"{TRAIN} --data run/checkpoint.npz -o run --overwrite", "also an input")


def test_a_run_works_around_gaps_and_names_no_folder(onebit):
    for seed, folder in enumerate(("ward/patient_1", "ward/patient_2")):
        Path(folder).mkdir(parents=True)
        np.save(
            f"{folder}/visit.npy",
            np.where(np.arange(4000) % 15, samples.recording(seed=seed), -9999),
        )
    np.savez("ward/hardware.npz", **samples.hardware())
    command = (
        "train --sensing ward/hardware.npz --data ward/patient_1 ward/patient_2 --layers 1 "
        "--steps 1 -o run"
    )
    onebit(command, "--missing -9999")
    onebit(f"{command} --missing -9999")
    rows = report_in("run")["results"]
    assert [row["name"] for row in rows[1:]] == ["visit.npy 1", "visit.npy 2"]
    assert rows[0]["nmse_db"] < -6
    for path in Path("run").iterdir():
        assert b"ward/" not in path.read_bytes() and b"patient_" not in path.read_bytes()


def test_resume_never_takes_up_the_run_that_overwrite_replaced(onebit, finished, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    shutil.copytree(finished[0], "done")
    with monkeypatch.context() as patch:
        patch.setattr("keras_onebit.training.loop.train", interrupt)
        _, errors = onebit(f"{TRAIN} -o done --overwrite", status=130)
    assert "in place of --overwrite" in errors
    assert ko.load_model("done").fingerprint == ko.load_model(finished[0]).fingerprint
    onebit(f"{TRAIN} -o done --resume", "already holds a trained model")


def test_fixed_hardware_with_faults_on_a_recording_replaces_an_old_run(onebit, finished):
    shutil.copytree(finished[0], "run")
    np.savez("hardware.npz", **samples.hardware(feedback=True))
    onebit(
        "train --arch lg_biht --sensing hardware.npz --data wave.npy --layers 2 --steps 5 "
        "--noise 30 --flip 0.01 -o run --overwrite"
    )
    np.testing.assert_array_equal(ko.load_model("run").sensing_matrix, samples.hardware()["phi"])
    (row,) = report_in("run")["results"]
    assert row["frames"] == 25 and max(row["nmse_db"], row["baseline_db"]) < -3
    onebit("evaluate run", "--data")
    _, errors = onebit("evaluate run --data wave.npy")
    assert "not a held-out" in errors and "trained for faults" in errors


def test_the_paper_form_on_images_recovers_direction_and_says_so(onebit):
    np.save("images.npy", samples.sparse(200).reshape(200, 4, 4))
    _, errors = onebit(
        "train --arch l_rfpi --paper --data images.npy --bits 64 --layers 1 --steps 5 -o run"
    )
    assert "direction only" in errors
    report = report_in("run")
    assert (report["model"]["length"], report["model"]["form"]) == (16, "paper")
    assert report["results"][0]["nmse_db"] < -3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--arch nothing", "invalid choice"),
        ("--sparsity 17", "sparsity"),
        ("--steps 0", "--steps"),
        ("--bits many", "--bits"),
        ("--flip 5", "flip"),
        ("--noise nan", "noise"),
        ("--paper --stages 2", "paper"),
        ("--resume --overwrite", "not allowed"),
        ("--channel 0", "--data"),
        ("--sensing missing.npz", "missing.npz"),
        ("--sensing wave.npy", "not an .npz"),
        ("--data missing.npy", "missing.npy"),
        ("--data wave.npy --length 0", "length"),
        ("--data wave.npy --length 4000", "too few"),
        ("--data wave.npy --length 1000 --noise 9", "--noise"),
        ("--data wave.npy --basis dct2", "images"),
        ("--data flat.npy", "constant"),
        ("--out wave.npy/run", "--out"),
    ],
)
def test_train_refuses_bad_input(onebit, options, cause):
    np.save("flat.npy", np.ones(999))
    onebit(f"{TRAIN} {options}", cause)


def test_help_and_mistakes_do_not_wait_for_tensorflow(tmp_path):
    np.save(tmp_path / "wave.npy", samples.recording())
    commands = [
        *("--help", "train --help", "evaluate --help", "train --layers 0", "evaluate nowhere"),
        *(f"{TRAIN} {bad}" for bad in ("--bits 0", "--data no.npy", "--stages 99")),
        "train --arch l_biht --data wave.npy --sparsity 129",
        *(f"evaluate wave.npy {bad}" for bad in ("--flip 2", "--seed -1")),
    ]
    script = f"""
import contextlib, sys
from keras_onebit.cli import main
for command in {commands}:
    with contextlib.suppress(SystemExit):
        assert main(command.split()) == 2, command
    assert "tensorflow" not in sys.modules, command
"""
    assert "--resume" in python("-c", script, cwd=tmp_path)[0]


def test_evaluate_prints_what_the_function_returns(onebit, finished):
    command = f"evaluate {finished[0]} --sparsity 2 4 --layers 1 --noise 20 --flip 0.01 --seed 1"
    expected = ko.evaluate(
        ko.load_model(finished[0]), sparsity=[2, 4], layers=1, noise=20, flip=0.01, seed=1
    )
    output, errors = onebit(f"{command} --json")
    assert json.loads(output) == expected and not errors
    table, _ = onebit(command)
    assert all(f"{row['nmse_db']:.2f}" in table for row in (expected, *expected["results"]))
    assert f"frame {expected['worst_frames'][0]['frame']} of K" in table


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--layers 3", "layers"),
        ("--sparsity 17", "sparsity"),
        ("--flip 0.5", "flip"),
        ("--data missing.npy", "missing.npy"),
        ("--data wave.npy --channel 4", "channel"),
    ],
)
def test_evaluate_refuses_bad_input(onebit, finished, options, cause):
    onebit(f"evaluate {finished[0]} {options}", cause)
