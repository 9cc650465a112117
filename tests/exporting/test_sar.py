"""The exports of a SAR model, called as the manual tells users to."""

import json

import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

import keras_onebit as ko
from keras_onebit.files.packets import make_packet_v2
from keras_onebit.sensors.sar import frames as layout
from tests import samples, sars
from tests.exporting.compiling import needs, run_program, write_sar_encoder
from tests.sars import LENGTH

FRAMES = samples.ecg()[: 6 * LENGTH].reshape(6, -1).astype(np.float32)
RESOLUTIONS = np.float32([0.004, 0.01, 0.02, 0.02, 0.05, 0.3])
SANITIZED = ["cc", "-std=c99", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


@pytest.fixture(scope="module")
def model():
    model = sars.short_model()
    model.decoder.assign_named(sars.universal().stored.weights["decoder"])
    return model


@pytest.fixture(scope="module")
def rows(model):
    pairs = zip(FRAMES, RESOLUTIONS, strict=True)
    return np.array([model.encode(frame, resolution=each) for frame, each in pairs])


def trimmed(rows):
    return rows[:, : layout.sizes_of(rows).max()]


@pytest.mark.slow
def test_a_savedmodel_encodes_at_each_frames_resolution_and_decodes_any_width(
    model, rows, tmp_path
):
    report = ko.export(model, tmp_path)
    assert (report["format_version"], report["check"]["bit_agreement"]) == (2, 1)
    served, expected = tf.saved_model.load(report["path"]).signatures, model.decode(rows)

    def encode(signal=FRAMES, resolution=RESOLUTIONS):
        return served["encode"](signal=tf.constant(signal), resolution=tf.constant(resolution))

    np.testing.assert_array_equal(encode()["bits"], rows)
    strings = [row.tobytes().rstrip(b"\0") for row in rows]
    for name, bits in (("decode", trimmed(rows)), ("decode_bytes", strings)):
        np.testing.assert_allclose(
            served[name](bits=tf.constant(bits))["signal"], expected, atol=1e-4
        )
    for bad in (
        {"signal": FRAMES * np.nan},
        {"resolution": RESOLUTIONS * 0},
        {"resolution": RESOLUTIONS * 1e-9},
        {"resolution": RESOLUTIONS[:1]},
    ):
        with pytest.raises(tf.errors.InvalidArgumentError, match="resolution"):
            encode(**bad)
    with pytest.raises(tf.errors.InvalidArgumentError, match="at most"):
        served["decode_bytes"](bits=tf.constant([b"\1" * 2000]))


@pytest.mark.slow
def test_the_tflite_files_do_the_same_with_smaller_matrices(model, rows, tmp_path):
    report = ko.export(model, tmp_path, "tflite", quantize="float16", data=samples.ecg())
    assert report["check"]["bit_agreement"] == 1 and abs(report["check"]["cost_db"]) < 0.05
    encode, decode = (
        Interpreter(model_path=str(tmp_path / f"{end}r.tflite")).get_signature_runner(end)
        for end in ("encode", "decode")
    )
    np.testing.assert_array_equal(encode(signal=FRAMES, resolution=RESOLUTIONS)["bits"], rows)
    np.testing.assert_allclose(decode(bits=trimmed(rows))["signal"], model.decode(rows), atol=3e-3)
    with pytest.raises(RuntimeError, match="out of bounds"):
        encode(signal=FRAMES, resolution=-RESOLUTIONS)


@pytest.mark.slow
def test_a_codec_folder_is_of_version_2_and_takes_a_quality(model, tmp_path):
    ko.export(model, tmp_path, "codec")
    assert json.loads((tmp_path / "codec.json").read_text())["format_version"] == 2
    codec, x = ko.load_codec(tmp_path), samples.ecg()
    assert codec.compress(x, error=0.02) == model.codec().compress(x, error=0.02)


@pytest.mark.slow
def test_data_that_float32_cannot_hold_goes_to_a_codec_alone(model, tmp_path):
    x = samples.ecg() + 1e7
    for format in ("savedmodel", "tflite"):
        with pytest.raises(ko.OneBitError, match="float32.*offset of 1e"):
            ko.export(model, tmp_path, format, data=x)
    assert ko.export(model, tmp_path, "codec", data=x)["check"]["nmse_db"] < -25


@pytest.mark.parametrize("format", ["micro", "sensing"])
def test_the_formats_of_a_bank_are_refused(model, format, tmp_path):
    with pytest.raises(ko.OneBitError, match="has a sar encoder"):
        ko.export(model, tmp_path, format)


@needs("cc", "c++")
def test_the_c_export_checks_itself_and_compiles_cleanly_under_any_name(model, tmp_path):
    report = ko.export(model, tmp_path, "c", name="imu_x")
    assert report["check"]["bit_agreement"] == 1 and report["check"]["largest_sum"] < 2**31
    assert not any("onebit_" in file.read_text().lower() for file in tmp_path.iterdir())
    start = '#include "imu_x_encoder.c"\n#include "imu_x_vectors.h"'
    for compiler in (["c++", "-x", "c++"], ["cc", "-std=c99", "-DIMU_X_MOST_BITS=4"]):
        assert run_program(tmp_path, compiler, start, 'printf("%d", imu_x_self_test());') == b"0"


ENCODE = """
static int32_t given[1 + ONEBIT_LENGTH];
static uint8_t packet[ONEBIT_PACKET_BYTES];
onebit_label label = {70000, 513, 2, 3};
while (fread(given, sizeof given, 1, stdin)) {
  onebit_state state;
  uint32_t bytes = 0;
  onebit_start(&state, (uint16_t)given[0], packet + ONEBIT_FRAME_AT);
  for (int i = 1; !bytes; i++) bytes = onebit_push(&state, given[i]);
  fwrite(packet, onebit_packet_v2(&label, bytes, packet), 1, stdout);
}"""


@needs("cc")
@pytest.mark.parametrize(("seed", "size"), [(None, 8), (0, 32), (1, 4), (2, 16), (3, 32)])
def test_the_c_gives_the_hosts_packets_and_never_overflows(seed, size, tmp_path):
    sensor = sars.trained() if seed is None else sars.wild(seed)
    write_sar_encoder(tmp_path, "onebit", sensor)
    frames, openings = map(np.concatenate, zip(*map(sars.hard_frames, range(12)), strict=True))
    resolutions = openings & ~(3 * layout.CODES)
    given = np.column_stack([resolutions, frames]).astype(np.int32).tobytes()
    compiler = [*SANITIZED, f"-DONEBIT_MOST_BITS={size}"]
    sent = run_program(tmp_path, compiler, '#include "onebit_encoder.c"', ENCODE, given)
    expected = (
        make_packet_v2(sensor.fingerprint, 70000, row.tobytes().rstrip(b"\0"), 513, 2, 3)
        for row in sensor.encode(frames, layout.opening(resolutions, size=size))
    )
    assert sent == b"".join(expected)


@needs("cc")
@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_comparator_that_answers_anything_overflows_nothing(seed, tmp_path):
    write_sar_encoder(tmp_path, "onebit", sars.wild(seed))
    body = """
    static uint8_t frame[ONEBIT_FRAME_BYTES];
    uint32_t luck = 1, most = 0;
    for (uint32_t trial = 0; trial < 600; trial++) {
      onebit_state state;
      uint32_t bytes = 0;
      onebit_start(&state, (uint16_t)(trial * 4099), frame);
      for (; !bytes; bytes = onebit_next(&state)) {
        while (onebit_compares(&state) && onebit_threshold(&state) < 1 << 26) {
          luck = luck * 1664525 + 1013904223;
          onebit_advance(&state, luck >> 28 < trial % 17);
        }
      }
      if (bytes > most) most = bytes;
    }
    printf("%u", most);"""
    assert int(run_program(tmp_path, SANITIZED, '#include "onebit_encoder.c"', body)) <= LENGTH + 66


@needs("cc")
def test_a_device_sets_a_resolution_as_the_host_does_or_holds_a_rate(tmp_path):
    write_sar_encoder(tmp_path, "onebit", sars.trained(2048))
    body = """
    static int32_t given[ONEBIT_LENGTH];
    static uint8_t frame[ONEBIT_FRAME_BYTES];
    onebit_rate rate = {ONEBIT_LENGTH / 4, 0};
    uint16_t resolution = onebit_resolution(16);
    printf("%d %d %d %d", onebit_resolution(0), resolution,
           onebit_resolution(999), onebit_resolution(~0U));
    while (fread(given, sizeof given, 1, stdin)) {
      onebit_state state;
      uint32_t bytes = 0;
      onebit_start(&state, resolution, frame);
      for (int i = 0; !bytes; i++) bytes = onebit_push(&state, given[i]);
      resolution = onebit_hold_rate(&rate, resolution, bytes);
      printf(" %u", bytes);
    }"""
    gains = np.repeat([3000, 300, 0, 3000], [30, 30, 10, 30])[:, None]
    given = (np.resize(samples.ecg(), (100, 2048)) * gains).astype(np.int32).tobytes()
    printed = run_program(tmp_path, SANITIZED, '#include "onebit_encoder.c"', body, given)
    codes, sizes = np.split(np.array(printed.split(), int), [4])
    assert codes.tolist() == [layout.code_for(each) for each in (0.5, 1, 999 / 16, 2**22)]
    for frames in (slice(0, 30), slice(0, 60), slice(0, 100)):
        assert sizes[frames].mean() == pytest.approx(512, rel=0.06)
