"""The C encoder, compiled strictly and run against Python."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import keras_onebit as ko
from benchmarks.device import Comparator
from keras_onebit.cli import main
from keras_onebit.exporting import c_text
from keras_onebit.link.packets import make_packet_v2
from keras_onebit.models.bank.integer import IntegerBank
from keras_onebit.models.bank.sensor import Bank
from keras_onebit.models.tracking.tracker.sensor import Tracker
from keras_onebit.sensors.counts import Counts
from tests import pacers
from tests.exporting.compiling import (
    SANITIZERS,
    STRICT,
    core_of,
    needs,
    run_program,
    size_of,
    write_encoder,
)
from tests.trackers import hard_counts, random_tables, reference_sum

pytestmark = needs("gcc", "g++")
COUNTS = Counts(1.0, 0.0)
SANITIZED = ["gcc", "-std=c99", *SANITIZERS]
# Whole samples, halves, a finer grid, no grid, fewer bits than samples, and the smallest sizes.
SIZES = [(32, 32), (64, 128), (8, 64), (50, 123), (64, 21), (2, 300), (3, 5), (2, 1)]


def tracker(length, bits, kind):
    return Tracker(length, bits, COUNTS, random_tables(np.random.default_rng(bits), kind))


def bank(length, bits, largest, stages):
    """Small thresholds and feedback, which small samples often tie with, and some large ones."""
    rng, stage = np.random.default_rng(bits), np.arange(bits) * stages // bits
    phi = rng.choice([-largest, largest, -1, 1], (bits, length)).astype(float)
    scales = np.where(np.arange(bits) % 5 == 4, 2.0**17, 1)
    feedback = rng.integers(-2, 3, (bits, bits)) * (stage[:, None] > stage) * scales[:, None]
    whole = Bank(phi, rng.integers(-2, 3, bits) * scales, feedback if stages > 1 else None)
    return IntegerBank.from_whole(COUNTS, whole)


SENSORS = {
    **{f"t{n}_{m}_{k}": tracker(n, m, k) for n, m in SIZES for k in ("mild", "wild", "ends")},
    **{f"p{n}_{m}_{k}": pacers.paced(n, m, k) for n, m in pacers.SIZES for k in ("mild", "ends")},
    "p50_123_wild": pacers.paced(50, 123, "wild"),
    "signs": bank(16, 64, 1, 1),
    "Staged_Signs": bank(13, 29, 1, 29),
    "int8": bank(3, 1, 127, 1),
    "onebit": bank(21, 60, 127, 4),
}


def hard_samples(sensor):
    rng, length = np.random.default_rng(0), size_of(sensor)[1]
    worst = np.where(
        (sensor.phi[:4] if isinstance(sensor, Bank) else np.eye(4, length)) > 0, 32767, -32768
    )
    parts = hard_counts(rng, length), rng.integers(-1, 2, (40, length)), worst, ~worst
    return np.concatenate(parts).astype(np.int16)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")
    for name, sensor in SENSORS.items():
        write_encoder(folder, name, sensor)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("compiler", [SANITIZED, ["g++", "-O2"]], ids=["sanitized", "c++"])
def test_many_encoders_in_one_program_give_pythons_packets(folder, compiler):
    lines, given, expected = [], b"", b""
    for name, sensor in SENSORS.items():
        samples, up = hard_samples(sensor), name.upper()
        given += samples.tobytes()
        for i, frame in enumerate(np.packbits(sensor.compare(samples), axis=1)):
            expected += make_packet_v2(sensor.fingerprint, 65_530 + i, frame.tobytes(), 9, 1, 2)
        lines.append(f"""for (int i = 0; i < {len(samples)}; i++) {{
            int16_t samples[{up}_LENGTH]; uint8_t bits[{up}_FRAME_BYTES], out[{up}_PACKET_V2_BYTES];
            {name}_label label = {{(uint32_t)(65530 + i), 9, 1, 2}};
            memset(bits, 0xFF, sizeof bits);
            if (!fread(samples, sizeof samples, 1, stdin)) return 1;
            {name}_encode(samples, bits); memcpy(out + {up}_FRAME_AT, bits, sizeof bits);
            fwrite(out, {name}_packet_v2(&label, sizeof bits, out), 1, stdout); }}""")
    # In one file, so that their private names have to differ too.
    includes = "".join(f'#include "{name}_encoder.c"\n' for name in SENSORS)
    assert run_program(folder, compiler, includes, "\n".join(lines), given) == expected


@pytest.mark.parametrize("kind", ["mild", "ends"])
def test_the_three_calls_give_the_bits_of_encode(tmp_path, kind):
    sensor = SENSORS[f"t50_123_{kind}"]
    write_encoder(tmp_path, "onebit", sensor)
    samples, comparator = hard_samples(sensor)[:12], Comparator(tmp_path)
    levels = np.array([[reference_sum(x, i, 123) / 256 for i in range(123)] for x in samples])
    np.testing.assert_array_equal(comparator(levels), np.packbits(sensor.compare(samples), axis=1))
    assert comparator.state_bytes <= 64


@pytest.mark.parametrize("name", ["p50_123_wild", "p128_33_mild", "p700_40_ends"])
def test_a_paced_sensors_waits_fill_the_frame_and_give_the_bits_of_encode(tmp_path, name):
    sensor = SENSORS[name]
    write_encoder(tmp_path, "onebit", sensor)
    samples, comparator = hard_samples(sensor)[:6], Comparator(tmp_path)
    ticks = range(comparator.ticks)
    levels = np.array([[reference_sum(x, t, len(ticks)) / 256 for t in ticks] for x in samples])
    # The frames follow each other, so a frame that is a tick too long spoils the next.
    np.testing.assert_array_equal(comparator(levels), np.packbits(sensor.compare(samples), axis=1))
    assert comparator.state_bytes <= 64
    assert "onebit_update" not in (tmp_path / "onebit_encoder.h").read_text()


@needs("arm-none-eabi-gcc")
def test_no_encoder_calls_a_library_or_keeps_state(folder):
    (folder / "all.c").write_text("".join(f'#include "{name}_encoder.c"\n' for name in SENSORS))
    flags = ["-mcpu=cortex-m0", "-Os", "-std=c99", "-ffreestanding", *STRICT]
    subprocess.run(["arm-none-eabi-gcc", *flags, "-c", "all.c"], cwd=folder, check=True)
    symbols = subprocess.check_output(["arm-none-eabi-nm", folder / "all.o"], text=True)
    assert {line[9].lower() for line in symbols.splitlines()} == {"t", "r"}


def test_a_sum_that_can_overflow_is_refused():
    fits = Bank(np.full((1, 516), 127.0), np.zeros(1))
    assert core_of(IntegerBank.from_whole(COUNTS, fits)).largest == 516 * 127 * 32768
    feedback = np.tril(np.full((3, 3), 127 * 2.0**23), -1)
    for whole in (
        Bank(np.full((1, 517), -127.0), np.zeros(1)),
        Bank(np.ones((1, 2)), np.array([-1e30])),
        Bank(np.ones((3, 2)), np.full(3, 2.0**25), feedback),
    ):
        with pytest.raises(ko.OneBitError, match="does not fit 32 bits"):
            core_of(IntegerBank.from_whole(COUNTS, whole))


@pytest.fixture(scope="module")
def signs(small_model):
    return small_model("lg_amp", matrix="sign")


def test_two_exports_link_and_pass_their_self_tests_whatever_the_unit(
    signs, small_model, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    model = small_model("lg_net", encoder="tracker")
    unit = model.origin.unit = model.origin.channel = '*/ "µ1??/\n#error ${core} onebit_\\'
    model.save("a.keras")
    assert main(["export", "a.keras", "--format", "c", "-o", ".", "--name", "ecg_2"]) == 0
    assert "100.0000% of the bits" in capsys.readouterr().out
    ko.export(signs, tmp_path, "c")
    includes = '#include "ecg_2_vectors.h"\n#include "onebit_vectors.h"\n'
    body = 'printf("%s %d %d", ECG_2_UNIT, (int)ecg_2_self_test(), (int)onebit_self_test());'
    subprocess.run(["gcc", *STRICT, "-c", "ecg_2_encoder.c", "onebit_encoder.c"], check=True)
    for compiler in ("gcc", "g++"):
        command = [compiler, "ecg_2_encoder.o", "onebit_encoder.o"]
        assert run_program(tmp_path, command, includes, body).decode() == f"{unit} 0 0"


def test_the_headers_example_sends_the_converters_values(tmp_path):
    counts = Counts(2.0**-9, -1000.5)
    sensor = Tracker(64, 128, counts, SENSORS["t64_128_mild"].tables())
    write_encoder(tmp_path, "onebit", sensor)
    header = (tmp_path / "onebit_encoder.h").read_text()
    example = "\n".join(re.findall(r"^ \*     (.*)", header.split("*/")[0], re.M))
    example = example[example.index("#define PER_CODE") :]
    example = example.replace("PER_CODE 0.03125", "PER_CODE 0.0625")  # so that it saturates
    codes = np.random.default_rng(0).integers(0, 4096, 64).astype(np.uint16)
    start = '#include "onebit_encoder.c"\n#define uart_write(p, n) fwrite(p, n, 1, stdout)\n'
    body = "uint16_t codes[64]; onebit_label label = {7, 5, 1, 3};"
    body += "if (fread(codes, 2, 64, stdin)) send_frame(codes, &label);"
    sent = run_program(tmp_path, SANITIZED, start + example, body, codes.tobytes())
    bits = sensor.compare(codes[None] * 0.0625 - 1064.5)
    assert sent == make_packet_v2(sensor.fingerprint, 7, np.packbits(bits).tobytes(), 5, 1, 3)


def test_without_a_compiler_the_export_says_so(signs, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(shutil, "which", lambda _: None)
    signs.save("model.keras")
    assert main(["export", "model.keras", "--format", "c", "-o", "out"]) == 0
    printed = capsys.readouterr()
    assert "no C compiler" in printed.err and "Checked" not in printed.out
    assert Path("out/onebit_vectors.h").is_file()


@pytest.mark.parametrize(
    "stub",
    [
        "echo 'xcode-select: No developer tools were found.' >&2; exit 1",
        "exit 0",
        "echo 'for another machine' > check; chmod +x check",
    ],
)
def test_a_compiler_that_builds_nothing_counts_as_none(signs, tmp_path, monkeypatch, stub):
    def add_stub(name):
        (tmp_path / name).write_text(f"#!/bin/sh\n{stub}\n")
        (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    add_stub("cc")
    assert ko.export(signs, tmp_path / "first", "c")["check"]["runtime"] == "C (gcc)"
    add_stub("gcc")
    add_stub("clang")
    with pytest.warns(ko.OneBitWarning, match="no C compiler that works"):
        report = ko.export(signs, tmp_path / "second", "c")
    assert report["check"]["runtime"] is None
    assert (tmp_path / "second/onebit_encoder.c").is_file()


@pytest.mark.parametrize("fault", [(">= threshold", "< threshold"), ("int32_t sum", "sum")])
def test_a_wrong_core_fails_the_check(signs, tmp_path, monkeypatch, fault):
    encoder = c_text.encoder
    monkeypatch.setattr(c_text, "encoder", lambda *given: encoder(*given).replace(*fault))
    with pytest.raises(ko.OneBitError, match="failed its check"):
        ko.export(signs, tmp_path / "out", "c")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["", "a*/b", "a\nb", "a\n", "9a", "../a", "_a", "é", "a" * 41, 5])
def test_a_name_must_be_able_to_start_a_symbol(signs, tmp_path, name):
    with pytest.raises(ko.OneBitError, match="name starts C symbols"):
        ko.export(signs, tmp_path, "c", name=name)


def test_a_format_that_cannot_hold_the_encoder_names_one_that_can(model, small_model, tmp_path):
    with pytest.raises(ko.OneBitError, match="--matrix int8"):
        ko.export(model, tmp_path, "c")
    with pytest.raises(ko.OneBitError, match="Only the c format"):
        ko.export(model, tmp_path, "micro", name="mine")
    for format in ("micro", "sensing"):
        with pytest.raises(ko.OneBitError, match="use the format c"):
            ko.export(small_model("lg_net", encoder="tracker"), tmp_path, format)
