"""The C encoder on the emulated chips of an Arduino Uno and Mega, where `int` has 16 bits."""

import re
import subprocess

import numpy as np
import pytest

import keras_onebit as ko
from benchmarks.sar_loop import write_sar_encoder
from keras_onebit.exporting import c_text
from tests import sars
from tests.exporting.compiling import STRICT, core_of, needs, run_program, write_encoder
from tests.exporting.test_c import SENSORS, bank, hard_samples, tracker
from tests.pacers import paced
from tests.processes import PATIENCE

pytestmark = needs("avr-gcc", "simavr")
UNO, MEGA = "atmega328p", "atmega2560"
MOST_RAM = "atmega1284p"
# The emulator prints what the UART sends, and ends when the chip sleeps with no interrupts.
PROGRAM = r"""
#include <avr/io.h>
#include <avr/sleep.h>
%s
static void send(uint8_t letter) { while (!(UCSR0A & 1 << UDRE0)) continue; UDR0 = letter; }
int main(void) { UCSR0B = 1 << TXEN0; send('<'); %s send('>'); send('\n'); sleep_mode(); }
"""


def write_files(folder, name, sensor):
    samples = hard_samples(sensor)[:12]
    bits = np.packbits(sensor.compare(sensor.counts.to_values(samples)), axis=1)
    vectors = c_text.vectors(name, core_of(sensor), sensor.fingerprint, samples, bits)
    (folder / f"{name}_vectors.h").write_text(vectors)
    write_encoder(folder, name, sensor)


def emulate(folder, chip, start, body, language="c"):
    """What a program sends, and the bytes of its variables and constants in RAM."""
    (folder / "main.c").write_text(PROGRAM % (start, body))
    standard = "-std=c99" if language == "c" else "-std=gnu++11"
    flags = [f"-mmcu={chip}", "-Os", "-x", language, standard, *STRICT]
    subprocess.run(["avr-gcc", *flags, "main.c", "-o", "main.elf"], cwd=folder, check=True)
    sizes = subprocess.check_output(["avr-size", "main.elf"], cwd=folder).splitlines()[1]
    command = ["simavr", "-m", chip, "-f", "16000000", "main.elf"]
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=PATIENCE)
    sent = re.search("<(.*)>", (done.stdout + done.stderr).decode())[1]
    return sent, sum(map(int, sizes.split()[1:3]))


def self_tests(folder, names, chip, language="c"):
    """Whether each encoder passes, in a program that has no variable or constant in RAM."""
    includes = "".join(f'#include "{n}_encoder.c"\n#include "{n}_vectors.h"\n' for n in names)
    calls = "".join(f"send({name}_self_test() ? '0' : '1');" for name in names)
    marks, ram = emulate(folder, chip, includes, calls, language)
    assert ram == 0
    return [mark == "1" for mark in marks]


@pytest.mark.slow
@pytest.mark.parametrize("chip", [UNO, MEGA])
@pytest.mark.parametrize(
    ("model", "entry"), [("ecg-2", "steps[scale >> 1]"), ("ecg-paced-2", "powers[size]")]
)
def test_a_shipped_encoder_passes_its_self_test_and_a_wrong_table_fails_it(
    tmp_path, chip, model, entry
):
    sensor = ko.load_codec(f"pretrained:{model}").sensor()
    for name in ("good", "bad"):
        write_files(tmp_path, name, sensor)
    file = tmp_path / "bad_encoder.c"
    file.write_text(file.read_text().replace(f"BAD_READ(bad_{entry})", "9"))
    passes = [self_tests(tmp_path, [name], chip) for name in ("good", "bad")]
    assert passes == [[True], [False]]


@pytest.mark.parametrize(
    ("names", "language"),
    [
        (["t64_128_ends", "t50_123_wild", "t2_300_mild"], "c"),
        (["p100_200_ends", "p50_123_wild"], "c"),
        (["p700_40_mild"], "c++"),
        (["t64_21_ends", "signs", "Staged_Signs", "onebit"], "c++"),
    ],
)
def test_every_core_gives_pythons_packets(tmp_path, names, language):
    for name in names:
        write_files(tmp_path, name, SENSORS[name])
    assert self_tests(tmp_path, names, UNO, language) == [True] * len(names)


@pytest.mark.parametrize("chip", [UNO, MEGA])
def test_a_frame_number_that_is_cut_to_an_int_fails_the_self_test(tmp_path, chip):
    for name in ("good", "bad"):
        write_files(tmp_path, name, SENSORS["signs"])
    file = tmp_path / "bad_encoder.c"
    file.write_text(file.read_text().replace("label->number", "(unsigned)label->number"))
    assert self_tests(tmp_path, ["good", "bad"], chip) == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("chip", [UNO, MEGA, MOST_RAM])
@pytest.mark.parametrize("make", [tracker, paced])
def test_long_frames_are_tested_as_far_as_the_chip_has_room(tmp_path, chip, make):
    for name in ("good", "bad"):
        write_files(tmp_path, name, make(4096, 8192, "mild"))
    file = tmp_path / "bad_encoder.c"
    file.write_text(file.read_text().replace("BAD_READ(row[BAD_JUMP])", "9"))
    assert [self_tests(tmp_path, [name], chip) for name in ("good", "bad")] == [[True], [False]]


@pytest.mark.parametrize(
    ("sensor", "chip", "cause"),
    [
        (bank(100, 240, 127, 240), MEGA, "first 64 kB"),
        (bank(170, 200, 127, 1), MEGA, "none above 32 kB"),
        (bank(1024, 8, 1, 1), UNO, "does not fit this chip's RAM"),
        (tracker(4096, 16384, "mild"), UNO, "does not fit this chip's RAM"),
    ],
)
def test_what_an_avr_cannot_hold_is_refused_with_the_cause(tmp_path, sensor, chip, cause):
    write_files(tmp_path, "onebit", sensor)
    files = ["-x", "c", "onebit_encoder.c", "onebit_vectors.h"]
    command = ["avr-gcc", f"-mmcu={chip}", "-std=c99", "-fsyntax-only", *files]
    assert cause in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr


def test_the_sar_core_gives_pythons_packets_on_an_uno(tmp_path):
    for name, sensor in (
        ("good", sars.trained(4096)),
        ("wild", sars.wild(0)),
        ("bad", sars.wild(2)),
    ):
        write_sar_encoder(tmp_path, name, sensor)
    file = tmp_path / "bad_encoder.c"
    file.write_text(file.read_text().replace("BAD_READ(w[3])", "9"))
    passes = [self_tests(tmp_path, [name], UNO) for name in ("good", "wild", "bad")]
    assert passes == [[True], [True], [False]]


@pytest.mark.slow
@needs("cc")
def test_an_uno_holds_a_rate_with_packets_of_244_bytes_just_as_this_machine_does(tmp_path):
    write_sar_encoder(tmp_path, "onebit", sars.universal().sensor())
    start = """#include "onebit_encoder.c"
    static void send(uint8_t letter);
    static void send_crc(const uint8_t *packet, uint32_t bytes) {
      for (uint32_t i = bytes - 4; i < bytes; i++) send((uint8_t)('a' + (packet[i] & 15)));
    }"""
    body = """
    static uint8_t packet[244];
    static onebit_settings settings;
    static onebit_state state;
    uint32_t random = 1;
    settings.packet = packet;
    settings.packet_bytes = sizeof packet;
    settings.send = send_crc;
    settings.bits_per_sample = ONEBIT_FIXED(2);
    settings.coarsest = ONEBIT_FIXED(20000);
    onebit_start(&state, &settings);
    for (int32_t i = 0; i < 6000; i++) { /* a sawtooth in noise, with a burst */
      random = random * 1664525 + 1013904223;
      onebit_push(&state, 900 * (i & 127) + (int32_t)(random >> (i >> 8 == 15 ? 10 : 22)));
    }
    onebit_flush(&state);"""
    sent, ram = emulate(tmp_path, UNO, start, body)
    start += "static void send(uint8_t letter) { putchar(letter); }"
    assert sent == run_program(tmp_path, ["cc"], start, body).decode()
    assert len(sent) >= 4 * 6 and ram < 800
