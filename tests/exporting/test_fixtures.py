"""Files of each format version, which must go on working. They are never written again.

All hold one `lg_rfpi` model of 8 samples, 20 bits, 2 stages and 3 layers. `expected.npz` has
frames, the bits that its `encode` gave, and the frames that its layers made of those bits.
The C encoder is that of `signs.keras`, an untrained `lg_rfpi` of the same sizes with
`matrix="sign"` and random feedback.
"""

import re
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from keras_onebit.codec.receiving import parser_for
from keras_onebit.exporting.formats import FORMATS
from tests.exporting.compiling import needs, run_program
from tests.exporting.runtimes import in_litert

FOLDER = Path(__file__).resolve().parents[1] / "fixtures/exports"
FRAMES, BITS, DECODED = (np.load(FOLDER / "expected.npz")[k] for k in ("frames", "bits", "decoded"))


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("format", FORMATS)
def test_an_export_has_the_files_of_its_version(small_model, tmp_path, format):
    model = small_model(matrix="sign" if format == "c" else "float")
    report = ko.export(model, tmp_path, format)
    assert files(Path(report["path"])) == files(FOLDER / f"{format}-v{report['format_version']}")


def test_savedmodel_v1(in_c_loader):
    path, strings = FOLDER / "savedmodel-v1", [row.tobytes() for row in BITS]
    calls = {"encode": FRAMES, "serving_default": BITS, "decode": BITS, "decode_bytes": strings}
    bits, *outputs = in_c_loader((path, name, batch) for name, batch in calls.items())
    np.testing.assert_array_equal(bits, BITS)
    np.testing.assert_allclose(outputs, [DECODED] * 3, atol=1e-4)


def test_tflite_v1():
    path = FOLDER / "tflite-v1"
    calls = (path / "encoder.tflite", "encode", FRAMES), (path / "decoder.tflite", "decode", BITS)
    bits, decoded = in_litert(calls)
    np.testing.assert_array_equal(bits, BITS)
    np.testing.assert_allclose(decoded, DECODED, atol=1e-4)


def test_micro_v1(in_micro):
    path = FOLDER / "micro-v1"
    content = bytes.fromhex("".join(re.findall(r"0x(\w\w)", (path / "encoder.c").read_text())))
    assert content == (path / "encoder.tflite").read_bytes()
    arena = int(re.search(r"ARENA_BYTES (\d+)", (path / "encoder.h").read_text())[1])
    np.testing.assert_array_equal(np.packbits(in_micro(content, arena, FRAMES) > 0, axis=1), BITS)


def test_sensing_v1():
    model = ko.build_model("lg_amp", sparsity=2, sensing=FOLDER / "sensing-v1/sensing.npz")
    np.testing.assert_array_equal(model.encode(FRAMES), BITS)
    assert model.fingerprint in (FOLDER / "micro-v1/encoder.h").read_text()


@needs("gcc")
def test_c_v1(tmp_path):
    codec, path = ko.load_codec(FOLDER / "signs.keras"), FOLDER / "c-v1"
    body = """int16_t samples[ONEBIT_LENGTH]; uint8_t packet[ONEBIT_PACKET_BYTES];
        for (uint16_t number = 0; fread(samples, sizeof samples, 1, stdin); number++) {
          onebit_encode(samples, packet + 4); onebit_packet(packet + 4, number, packet);
          fwrite(packet, sizeof packet, 1, stdout); }
        if (onebit_self_test()) return 1;"""
    compiler = ["gcc", f"-I{path}", path / "onebit_encoder.c"]
    samples = np.rint(FRAMES * 4096).astype(np.int16).tobytes()
    sent = run_program(tmp_path, compiler, '#include "onebit_vectors.h"', body, samples)
    frames = [arrival.frame for arrival in parser_for(codec).feed(sent)]
    assert frames == [row.tobytes() for row in codec.encode(FRAMES)]
