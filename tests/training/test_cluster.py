import json
import socket
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.training.checkpoint import Checkpoint
from tests import samples
from tests.processes import finish, messages, python, started, wait_for_a_round

pytestmark = pytest.mark.slow

STEPS = 30
OPTIONS = f"--arch lg_rfpi --length 16 --bits 64 --layers 2 --sparsity 3 --steps {STEPS}".split()

MIRRORED = f"""
import numpy as np
import tensorflow as tf

cpu = tf.config.list_physical_devices("CPU")[0]
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
import keras_onebit as ko

from tests import samples

strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
with strategy.scope():
    model = ko.build_model("lg_rfpi", 16, 64, 2, sparsity=3)
    history = ko.train(model, steps={STEPS}, verbose=False)
np.save("losses.npy", [entry["loss"] for entry in history])
model.save("mirrored.keras")

model = ko.build_model("lg_biht", 16, 64, 1)
ko.train(model, samples.recording(), steps=5, batch_size=7, strategy=strategy, verbose=False)
model.save("recording.keras")
"""


@contextmanager
def two_workers(folder, *options):
    """Each has an output folder of its own, as on two machines."""
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(2)]
        cluster = {"worker": [f"127.0.0.1:{server.getsockname()[1]}" for server in servers]}
    with ExitStack() as stack:
        yield [
            stack.enter_context(
                started(
                    *(Path(__file__).with_name("replica.py"), f"notes{index}.npz"),
                    *(*OPTIONS, "--out", f"out{index}", *options),
                    cwd=folder,
                    TF_CONFIG=json.dumps(
                        {"cluster": cluster, "task": {"type": "worker", "index": index}}
                    ),
                )
            )
            for index in range(2)
        ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster")


@pytest.fixture(scope="module")
def broken(folder):
    """What the chief printed and saved, in a job whose other worker was killed."""
    checkpoint = folder / "out0" / "checkpoint.npz"
    with two_workers(folder) as (chief, other):
        wait_for_a_round(checkpoint, chief)
        other.kill()
        _, errors = finish(chief, status=2)
    assert not (folder / "out0" / "model.keras").exists()
    return errors, Checkpoint.from_bytes(checkpoint.read_bytes())


@pytest.fixture(scope="module")
def resumed(folder, broken):
    with two_workers(folder, "--resume") as workers:
        return [finish(worker) for worker in workers]


@pytest.fixture(scope="module")
def notes(folder, resumed):
    return [dict(np.load(folder / f"notes{index}.npz")) for index in range(2)]


def test_a_lost_worker_is_one_line_that_says_how_to_go_on(broken):
    (line,) = messages(broken[0])
    assert "worker has stopped" in line and "--resume" in line


def test_the_job_goes_on_where_it_broke_off(broken, notes):
    done = [entry["loss"] for entry in broken[1].history]
    assert notes[0]["losses"][: len(done)].tolist() == done
    remaining = len(notes[0]["losses"]) - len(done)
    assert remaining > 0
    assert notes[1]["draws"] == remaining * STEPS + 1  # and the validation signals


def test_workers_end_with_identical_weights(notes):
    weights = [name for name in notes[0] if name.startswith("arr_")]
    assert weights
    for name in weights:
        np.testing.assert_array_equal(notes[0][name], notes[1][name])


def test_each_worker_draws_its_own_half_of_the_batch(notes):
    both = np.concatenate([notes[0]["batch"], notes[1]["batch"]])
    assert len(notes[0]["batch"]) == len(notes[1]["batch"])
    assert len(np.unique(both, axis=0)) == len(both)


def test_only_the_chief_writes_and_prints(folder, resumed):
    assert (folder / "out0" / "report.json").is_file()
    assert "NMSE" in resumed[0][0] and not messages(resumed[0][1])
    assert not (folder / "out1").exists()
    assert resumed[1] == ("", "")


@pytest.fixture(scope="module")
def two_devices(folder):
    python("-c", MIRRORED, cwd=folder)


def test_two_devices_share_an_odd_batch_of_a_recording(folder, two_devices):
    model = ko.load_model(folder / "recording.keras")
    assert ko.evaluate(model, samples.recording(seed=1))["nmse_db"] < -6


def test_two_devices_train_as_two_workers_do(folder, two_devices, notes, tiny):
    np.testing.assert_allclose(np.load(folder / "losses.npy"), notes[0]["losses"], rtol=0.02)
    mirrored, workers, untrained = (
        ko.evaluate(model)["nmse_db"]
        for model in (
            ko.load_model(folder / "mirrored.keras"),
            ko.load_model(folder / "out0"),
            tiny(),
        )
    )
    assert mirrored == pytest.approx(workers, abs=0.2)
    assert mirrored < untrained - 0.5


@pytest.mark.parametrize(
    "config",
    ["{", "[]", "{}", '{"cluster": {"worker": []}, "task": {"type": "worker", "index": 0}}'],
)
def test_a_malformed_tf_config_is_explained(config, monkeypatch, tiny):
    monkeypatch.setenv("TF_CONFIG", config)
    with pytest.raises(ko.OneBitError, match="TF_CONFIG must look like"):
        ko.train(tiny())


@pytest.mark.parametrize(
    ("job", "task"), [("evaluator", "evaluator"), ("evaluator", "worker"), ("master", "master")]
)
def test_other_kinds_of_task_are_refused_by_name(job, task, monkeypatch, tiny):
    cluster = {"worker": ["127.0.0.1:1"], job: ["127.0.0.1:2"]}
    monkeypatch.setenv("TF_CONFIG", json.dumps({"cluster": cluster, "task": {"type": task}}))
    with pytest.raises(ko.OneBitError, match=f"type '{job}'"):
        ko.train(tiny())
