import os
import shutil
import time

import numpy as np
import pytest

from tests import processes

KILLED_AT_WORK = """
import signal, sys
from keras_onebit.cli import decode, encode, main
from tests.cli.stand_ins import SignModel
SignModel.encode = SignModel.decode = lambda *_, **__: signal.raise_signal(int(sys.argv[1]))
signal.signal(signal.SIGHUP, signal.SIG_DFL)
decode.load_codec = encode.load_codec = lambda _: SignModel()
sys.exit(main(sys.argv[2:]))
"""
INTERRUPTED_IN_AN_IMPORT = """
import signal, sys
sys.addaudithook(lambda event, given: event == "import" and given[0] == "numpy"
                 and signal.raise_signal(signal.SIGINT))
from keras_onebit.cli import main
sys.exit(main(["decode", "m.keras", "a.1bit", "-o", "b.csv"]))
"""
STOPPED_WHILE_A_LIBRARY_LOADS = """
import signal, sys
from keras_onebit.cli import decode, main
def load(_):
    try:
        signal.raise_signal(int(sys.argv[1]))
    except BaseException as error:
        raise ImportError("initialization failed") from error
decode.load_codec = load
sys.exit(main(["decode", "m.keras", "a.1bit", "-o", "b.csv"]))
"""
BLOCKED_ON_ITS_OUTPUT = """
import sys
from keras_onebit.cli import inspect, main
def run(_):
    while True:
        print("a line")
inspect.run = run
sys.exit(main(["inspect", "a.npy"]))
"""


@pytest.mark.parametrize(("number", "said"), [(2, "\nInterrupted.\n"), (15, "")])
def test_a_stop_that_a_library_makes_an_error_of_prints_no_traceback(model, number, said):
    words = "-c", STOPPED_WHILE_A_LIBRARY_LOADS, number
    assert processes.python(*words, cwd=".", status=128 + number) == ("", said)


@pytest.mark.slow
def test_one_kill_ends_any_command_whose_output_nobody_reads(model):
    with processes.started("-c", BLOCKED_ON_ITS_OUTPUT, cwd=".") as process:
        process.stdout.readline()
        time.sleep(0.5)  # for the pipe to fill
        process.terminate()
        assert process.wait(processes.PATIENCE) == 128 + 15


@pytest.mark.parametrize(
    ("number", "command"),
    [
        (15, "encode m.keras a.npy -o b.1bit"),
        (15, "decode m.keras a.1bit -o b.csv"),
        (1, "encode m.keras a.npy b.npy -o bits"),
    ],
)
def test_a_kill_leaves_nothing_behind(model, number, command):
    shutil.copy("a.npy", "b.npy")
    before = sorted(os.listdir())
    words = "-c", KILLED_AT_WORK, number, *command.split()
    assert processes.python(*words, cwd=".", status=128 + number) == ("", "")
    assert sorted(os.listdir()) == before


def test_ctrl_c_during_start_up_prints_no_traceback(model):
    printed = processes.python("-c", INTERRUPTED_IN_AN_IMPORT, cwd=".", status=130)
    assert printed == ("", "\nInterrupted.\n")


def test_the_working_folder_as_output_stays_the_same_folder(onebit, model, monkeypatch):
    np.savetxt("b.csv.gz", np.load("a.npy"))
    os.mkdir("here")
    monkeypatch.chdir("here")
    onebit("encode ../m.keras ../a.npy ../b.csv.gz -o .")
    assert sorted(os.listdir()) == ["a.1bit", "b.1bit"]
