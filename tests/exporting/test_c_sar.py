"""The C encoder of a SAR sensor, built for this machine under the sanitizers."""

from itertools import product

import numpy as np
import pytest

import keras_onebit as ko
from benchmarks.sar_loop import Loop, received, write_sar_encoder
from keras_onebit.files.bit_file import filled
from keras_onebit.models.sar import frames as layout
from tests import links, sars
from tests.exporting.compiling import SANITIZERS, needs, run_program
from tests.samples import ecg

pytestmark = needs("cc")
START = """
#include "onebit_encoder.c"
static uint8_t packet[244];
static onebit_settings settings;
static onebit_state state;
static void send(const uint8_t *bytes, uint32_t count) { fwrite(bytes, count, 1, stdout); }
static void prepare(void) {
  memset(&settings, 0, sizeof settings);
  settings.packet = packet;
  settings.packet_bytes = sizeof packet;
  settings.send = send;
  settings.boot = 1;
}"""


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    return Loop(sars.universal(), tmp_path_factory.mktemp("loop"), *SANITIZERS)


def heartbeats(size):
    return np.rint(200 * np.resize(ecg(), size))


def run(folder, body, given=(), sensor=None):
    write_sar_encoder(folder, "onebit", sensor or sars.universal().sensor())
    given = np.int32(given).tobytes()
    return run_program(folder, ["cc", *SANITIZERS], START, f"prepare();\n{body}", given)


def frames_in(sent):
    return [packet[12:-4] for packet in links.packets_in(sent)]


def rows_of(sent, sensor=None):
    return filled(frames_in(sent), (sensor or sars.universal().sensor()).width)


def resolutions_in(sent):
    """That of each sample."""
    rows = rows_of(sent)
    return np.repeat(layout.resolution_of(layout.openings_of(rows)), layout.samples_of(rows))


def assert_frames_are_the_hosts(sensor, counts, rows):
    samples = layout.samples_of(rows)
    assert samples.sum() == len(counts)
    frames = [np.resize(each, sensor.length) for each in np.split(counts, samples.cumsum()[:-1])]
    expected = sensor.encode(np.array(frames), layout.openings_of(rows), samples)
    np.testing.assert_array_equal(rows, expected)


@pytest.mark.parametrize(("compiler", "name"), [(["cc", "-std=c99"], "ecg"), (["c++"], "Onebit2")])
def test_the_self_test_passes_and_a_wrong_packet_fails_it(tmp_path, compiler, name):
    write_sar_encoder(tmp_path, name, sars.trained())
    start = f'#include "{name}_encoder.c"\n#include "{name}_vectors.h"'
    body = f'printf("%d", (int){name}_self_test());'
    assert run_program(tmp_path, compiler, start, body) == b"0"
    file = tmp_path / f"{name}_encoder.c"
    file.write_text(file.read_text().replace("+ 6, number", "+ 6, (uint16_t)number"))
    assert run_program(tmp_path, compiler, start, body) == b"5"


def test_the_export_checks_itself(tmp_path):
    report = ko.export(sars.short_model(layers=1), tmp_path, "c")
    assert (report["check"]["bit_agreement"], report["format_version"]) == (1.0, 4)


@pytest.mark.parametrize("seed", [None, 0, 1, 3])
def test_any_tables_and_signal_give_the_hosts_frames(tmp_path, seed):
    sensor = sars.trained() if seed is None else sars.wild(seed)
    frames, openings = sars.hard_frames(seed or 0)
    body = """
    int32_t given[2 + ONEBIT_LENGTH];
    while (fread(given, sizeof given, 1, stdin)) {
      settings.guard = (uint16_t)given[0];
      settings.coarsest = given[0] == ONEBIT_EXACT ? 0 : (uint32_t)given[1];
      if (!onebit_start(&state, &settings)) return 1;
      for (int i = 0; i < ONEBIT_LENGTH; i++) onebit_push(&state, given[2 + i]);
      onebit_flush(&state);
    }"""
    given = [layout.guard_of(openings), 256 * layout.resolution_of(openings), *frames.T]
    rows = rows_of(run(tmp_path, body, np.transpose(given), sensor), sensor)
    assert len(rows) > len(frames)
    assert_frames_are_the_hosts(sensor, frames.ravel(), rows)


def test_a_comparator_may_answer_anything(tmp_path):
    body = """
    int32_t bit;
    settings.bits_per_sample = ONEBIT_FIXED(1);
    settings.packet_bytes = ONEBIT_FEWEST_PACKET_BYTES;
    for (settings.guard = 0; settings.guard < ONEBIT_EXACT; settings.guard += 2) {
      onebit_start(&state, &settings);
      for (int i = 0; i < 30000 && fread(&bit, 4, 1, stdin); i++) onebit_advance(&state, bit);
    }"""
    shares = np.tile(np.repeat([0.5, 1, 0.9, 0, 0.1], 6000), 2)
    frames = frames_in(
        run(tmp_path, body, 0x100 * (np.random.default_rng(0).random(60_000) < shares))
    )
    assert len(frames) > 100 and max(map(len, frames)) <= layout.FEWEST_BYTES


def test_bad_settings_are_refused_and_send_nothing(tmp_path):
    changes = [
        "packet = 0",
        "send = 0",
        "packet_bytes = 47",
        "bits_per_sample = 2",  # without ONEBIT_FIXED
        "bits_per_sample = ONEBIT_FIXED(33)",
        "coarsest = 4",
        "guard = 4",
        "guard = ONEBIT_EXACT; settings.coarsest = ONEBIT_FIXED(4)",
        "guard = ONEBIT_EXACT; settings.bits_per_sample = ONEBIT_FIXED(4)",
        "channel = 1",
        "channels = 257",
    ]
    body = "".join(
        f"""prepare(); settings.{change};
        printf("%d", onebit_start(&state, &settings));
        onebit_push(&state, 5); onebit_skip(&state, 2); onebit_flush(&state);"""
        for change in changes
    )
    assert run(tmp_path, body) == b"0" * len(changes)


def test_flushes_and_gaps_keep_every_samples_place(tmp_path):
    body = """
    int32_t sample;
    settings.guard = ONEBIT_EXACT;
    onebit_start(&state, &settings);
    for (int i = 1; fread(&sample, 4, 1, stdin); i++) {
      if (i % 70 == 0) { /* in the middle of a sample */
        onebit_advance(&state, sample >= onebit_threshold(&state));
        onebit_flush(&state);
      }
      onebit_push(&state, sample);
      if (i % 90 < 2) onebit_flush(&state);
      if (i == 500) onebit_skip(&state, 5000);
    }
    onebit_flush(&state);
    onebit_flush(&state);"""
    x = heartbeats(1001)
    x[[300, 301, 700, 701]] = 2**23, -(2**23) - 1, 2**23 - 1, -(2**23)
    expected = np.insert(x, 500, np.full(5000, np.nan))
    expected[[300, 301]] = np.nan
    np.testing.assert_array_equal(received(sars.universal(), run(tmp_path, body, x)), expected)


@pytest.mark.parametrize("seed", range(3))
def test_no_rate_guard_or_signal_makes_the_control_run_away(loop, seed):
    rng, sensor = np.random.default_rng(seed), sars.universal().sensor()
    signals = sars.hard_signals(rng, 6000).values()
    for signal, guard in product(signals, (layout.USUAL, layout.TIGHT)):
        x = np.rint(signal * min(2 ** rng.uniform(2, 24), 2**23 - 1))
        coarsest = rng.choice([0, 0, 2 ** rng.uniform(-1, 12)])
        size = int(rng.choice([48, 64, 244, 100_000]))
        sent = loop.sent(x, 2 ** rng.uniform(-2, 5), coarsest, guard, size)
        rows = rows_of(sent)
        assert layout.sizes_of(rows).max() + 16 <= size
        assert_frames_are_the_hosts(sensor, x, rows)
        assert resolutions_in(sent).max() <= min(max(np.ptp(x) / 8, 0.5), coarsest or np.inf)


@pytest.mark.parametrize(("guard", "multiple"), [(layout.USUAL, 7), (layout.TIGHT, 1)])
def test_the_coarsest_resolution_bounds_the_error_at_any_rate(loop, guard, multiple):
    x = heartbeats(8000)
    x[150::301] += 400
    errors = loop.received(loop.sent(x, 0.25, 3, guard)) - x
    assert 1 < np.abs(errors).max() <= 3 * multiple


@pytest.mark.parametrize("gain", [1, 10_000])
@pytest.mark.parametrize("rate", [1, 2, 3.5])
def test_a_rate_is_held_from_the_default_start_at_any_gain(loop, rate, gain):
    x = gain * heartbeats(130_000)
    assert 8 * len(loop.sent(x, rate)) / x.size == pytest.approx(rate, rel=0.04)


def test_a_held_rate_is_about_as_good_as_one_resolution_also_after_a_burst(loop):
    x = 16 * heartbeats(30_000)
    sent = loop.sent(x, 2)
    single = loop.received(loop.single_resolution(x, len(sent), 244))
    assert sars.nmse_db(x, loop.received(sent)) < sars.nmse_db(x, single) + 1.5

    noisy, after = x.copy(), slice(18_000, 24_000)
    noisy[15_000:16_000] += np.random.default_rng(0).integers(-100_000, 100_000, 1000)
    restored = loop.received(loop.sent(noisy, 2))
    assert sars.nmse_db(x[after], restored[after]) < sars.nmse_db(x[after], single[after]) + 1.5


@pytest.mark.parametrize("name", ["universal", "ecg-sar", "ecg-sar-v2"])
def test_no_pulse_is_lost_and_none_is_taken_for_a_burst(tmp_path, name):
    loop, x = Loop(ko.load_codec(f"pretrained:{name}"), tmp_path), heartbeats(40_000)
    x[150::301] += 400
    for rate in (1, 2):
        sent = loop.sent(x, rate)
        assert np.abs(loop.received(sent) - x)[150::301].max() < 200
        resolutions = resolutions_in(sent)[4000:]
        assert resolutions.max() < 10 * np.median(resolutions)


def test_the_manual_and_the_header_show_one_loop_and_it_works(tmp_path):
    def statements(text):
        lines = text[text.index("static uint8_t packet[244]") :].splitlines()
        lines = [line.strip(" *") for line in lines]
        return lines[: lines.index("onebit_flush(&state);") + 1]

    write_sar_encoder(tmp_path, "onebit", sars.universal().sensor())
    shown = statements((tmp_path / "onebit_encoder.h").read_text())
    assert shown == statements((sars.FIXTURES.parents[2] / "docs/device.md").read_text())
    board = """#include "onebit_encoder.c"
    static int32_t next;
    static int is_recording(void) { return (int)fread(&next, 4, 1, stdin); }
    static int32_t adc_read(void) { return next; }
    static uint16_t boot_number(void) { return 9; }
    static void radio_send(const uint8_t *p, uint32_t n) { fwrite(p, n, 1, stdout); }"""
    x = heartbeats(5001)
    sent = run_program(tmp_path, ["cc"], board, "\n".join(shown), np.int32(x).tobytes())
    assert sars.nmse_db(x, received(sars.universal(), sent)) < -22
