import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from keras_onebit.cli import main
from tests.exporting.runtimes import in_litert

SCRIPT = Path(__file__).resolve().parents[2] / "export/run.py"

PROGRAM = """
#include <stdint.h>
#include <stdio.h>
#include "encoder.h"

int main(void) {
  printf("%s %d %d %d %d %d\\n", ONEBIT_ENCODER_FINGERPRINT, ONEBIT_ENCODER_LENGTH,
         ONEBIT_ENCODER_BITS, ONEBIT_ENCODER_FRAME_BYTES, ONEBIT_ENCODER_ARENA_BYTES,
         (int)((uintptr_t)onebit_encoder_model % 16));
  fwrite(onebit_encoder_model, 1, sizeof onebit_encoder_model, stdout);
  return 0;
}
"""


@pytest.fixture(autouse=True)
def saved(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.save("model.keras")


@pytest.mark.slow
def test_the_script_prints_results_and_no_log(model):
    command = [sys.executable, SCRIPT, ".", "-o", "served", "--layers", "2"]
    child = subprocess.run(command, capture_output=True, text=True)
    assert (child.returncode, child.stderr) == (0, "")
    size = Path("served/1/saved_model.pb").stat().st_size
    for text in (model.fingerprint, f"{size:,} bytes", "% of the bits", "dB in Keras"):
        assert text in child.stdout
    assert 'signature_keys=["encode", "decode"]' in child.stdout


def test_a_mistake_is_reported_without_importing_tensorflow():
    code = (
        "import sys; from keras_onebit.cli import main; status = main(sys.argv[1:]); "
        "assert 'tensorflow' not in sys.modules; sys.exit(status)"
    )
    arguments = ["export", "model.keras", "-o", "out", "--quantize", "int8"]
    child = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert child.returncode == 2
    (line,) = child.stderr.splitlines()
    assert "Only the tflite format" in line and not Path("out").exists()


def test_overwrite_replaces_an_export_and_never_the_model(capsys):
    words = ["export", ".", "--format", "sensing", "-o", "."]
    assert [main(words), main(words), main([*words, "--overwrite"])] == [0, 2, 0]
    shutil.copytree(Path(__file__).parents[1] / "fixtures/exports/codec-v1", "codec")
    assert main(["export", "codec", "--format", "codec", "-o", "codec", "--overwrite"]) == 2
    assert "model.keras is also an input" in capsys.readouterr().err


@pytest.mark.slow
def test_new_encoder_lets_a_model_into_a_served_folder():
    shutil.copytree(Path(__file__).parents[1] / "fixtures/exports/savedmodel-v1", "served/1")
    words = ["export", "model.keras", "-o", "served"]
    assert [main(words), main([*words, "--new-encoder"])] == [2, 0]
    assert sorted(path.name for path in Path("served").iterdir()) == ["1", "2"]


@pytest.mark.slow
def test_decode_takes_the_frames_of_an_exported_encoder(model, frames):
    assert main(["export", "model.keras", "--format", "tflite", "-o", "lite"]) == 0
    (bits,) = in_litert([("lite/encoder.tflite", "encode", frames[:37])])
    bits.tofile("capture.bin")
    assert main(["decode", "model.keras", "capture.bin", "--raw", "-o", "capture.npy"]) == 0
    expected = model.decode(model.encode(frames[:37]))
    np.testing.assert_allclose(np.load("capture.npy"), expected, atol=1e-4)


def test_the_cost_of_quantizing_is_measured_on_the_users_data(frames, capsys):
    np.save("frames.npy", frames)
    words = "export model.keras --format tflite --quantize int8 --data frames.npy -o lite"
    assert main(words.split()) == 0
    printed = capsys.readouterr().out
    assert f"{len(frames)} frames of data" in printed and "int8 costs" in printed


@pytest.mark.parametrize("compiler", ["gcc", "g++"])
def test_the_c_array_compiles_whatever_things_are_called(small_model, capsys, compiler):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    model, name = small_model(), '9 µ-model "a\\ #error.keras'
    model.origin.unit = model.origin.channel = '*/ "\n#error'
    model.save(name)
    assert main(["export", name, "--format", "micro", "-o", "out"]) == 0
    Path("main.c").write_text(PROGRAM)
    flags = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Iout", "-o", "program"]
    subprocess.run([compiler, *flags, "main.c", "out/encoder.c"], check=True)
    line, content = subprocess.check_output(["./program"]).split(b"\n", 1)
    fingerprint, *sizes, arena, misalignment = line.decode().split()
    assert content == Path("out/encoder.tflite").read_bytes()
    assert (fingerprint, sizes, misalignment) == (model.fingerprint, ["16", "60", "8"], "0")
    assert f"arena: {int(arena):,} bytes" in capsys.readouterr().out
