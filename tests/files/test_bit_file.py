import hashlib
import json
import struct
import zlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keras_onebit import OneBitError
from keras_onebit.files.bit_file import has_header, open_bit_file, write_bit_file
from keras_onebit.files.grid import Grid
from keras_onebit.files.header import Channel, Header
from keras_onebit.files.stretches import Stretches
from keras_onebit.readers.timeline import Timeline

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1.1bit"
HEADER = Header("00112233445566778899aabbccddeeff", 4, 12, (10,), 360.0, (Channel("MLII", "µV"),))
FRAMES = np.array([[0x00, 0x10], [0xAB, 0xC0], [0xFF, 0xF0]], np.uint8)
FIXTURE_2 = FIXTURE.with_name("v2.1bit")
LEADS = (Channel("I", "µV", "mV", -3), Channel("II", "mV"))
HEADER_2 = Header(HEADER.fingerprint, 4, 12, (13, 2), 512.0, LEADS, ratio=Fraction(45, 64))
FIXTURE_5 = FIXTURE.with_name("v5.1bit")
KEPT = Stretches(np.array([2, 6]), np.array([5, 7]), np.array([np.nan, -9999]))
HEADER_5 = replace(
    HEADER,
    channels=(Channel("I", zero=9.0, gain=0.5, stretches=KEPT),),
    timeline=Timeline(0.25, (0, 4), (-5.0, 600.0), "2024-03-01"),
)


def write(path, header, batches):
    with path.open("wb") as file:
        write_bit_file(file, header, batches)


def test_version_1_is_read_and_written_as_documented(tmp_path):
    body = b"\x891BIT\r\n\x1a\x01\x00" + bytes.fromhex(HEADER.fingerprint)
    body += struct.pack("<IIdBBBQ", 4, 12, 360.0, 1, 4, 3, 10) + "MLIIµV".encode()
    body += FRAMES.tobytes()
    assert FIXTURE.read_bytes() == body + hashlib.sha256(body).digest()

    opened = open_bit_file(FIXTURE)
    assert opened.header == HEADER
    np.testing.assert_array_equal(np.concatenate(list(opened.batches(2))), FRAMES)
    write(tmp_path / "a.1bit", HEADER, [FRAMES])
    assert (tmp_path / "a.1bit").read_bytes() == FIXTURE.read_bytes()


def test_version_2_is_read_and_written_as_documented(tmp_path):
    body = b"\x891BIT\r\n\x1a\x02\x00" + bytes.fromhex(HEADER.fingerprint)
    body += struct.pack("<IIdBHBHHdQQ", 4, 12, 512.0, 2, 2, 0, 45, 64, 360.0, 13, 2)
    body += b"\x01\x03\x02\xfd" + "IµVmV".encode() + b"\x02\x02\x00\x00IImV"
    body += FRAMES.tobytes() + FRAMES[::-1].tobytes()
    assert FIXTURE_2.read_bytes() == body + hashlib.sha256(body).digest()

    opened = open_bit_file(FIXTURE_2)
    assert opened.header == HEADER_2
    np.testing.assert_array_equal(np.concatenate(list(opened.batches(2, 1))), FRAMES[::-1])
    write(tmp_path / "a.1bit", HEADER_2, [FRAMES, FRAMES[::-1]])
    assert (tmp_path / "a.1bit").read_bytes() == FIXTURE_2.read_bytes()


@pytest.mark.parametrize(
    "change",
    [
        {"shape": (26,)},
        {"shape": (2, 13)},
        {"channels_first": True},
        {"sample_rate": -1.0},
        {"sample_rate": 1e308, "ratio": Fraction(2)},
        {"ratio": Fraction(1, 1001)},
        {"timeline": Timeline(1.0, (0, 0), (0.0, 1.0))},
        {"channels": (LEADS[0], Channel(gain=0.0))},
        {"ratio": Fraction(5000, 4999)},
        {"channels": (LEADS[0], Channel(exponent=99))},
    ],
)
def test_an_impossible_header_is_refused_despite_its_checksum(tmp_path, change):
    header = replace(HEADER_2, **change)
    write(tmp_path / "a.1bit", header, [np.zeros((header.frames, 2), np.uint8)])
    with pytest.raises(OneBitError, match="impossible values"):
        open_bit_file(tmp_path / "a.1bit")


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    header=st.builds(
        Header,
        fingerprint=st.binary(min_size=16, max_size=16).map(bytes.hex),
        length=st.integers(1, 40),
        bits=st.integers(1, 70),
        shape=st.lists(st.integers(1, 6), min_size=1, max_size=4).map(tuple),
        sample_rate=st.none() | st.floats(1e-9, 1e12),
        channels=st.tuples(st.builds(Channel, st.text(max_size=60), st.text(max_size=16))),
        ratio=st.sampled_from([Fraction(1), Fraction(45, 64), Fraction(3600, 2503)]),
    ),
    batch=st.integers(1, 50),
)
def test_round_trips_are_exact(tmp_path_factory, header, batch):
    path = tmp_path_factory.getbasetemp() / "round-trip.1bit"
    shape = (header.frames, header.frame_bytes)
    frames = np.random.default_rng(batch).integers(0, 256, shape, dtype=np.uint8)
    write(path, header, np.array_split(frames, 3))
    opened = open_bit_file(path)
    assert opened.header == header
    np.testing.assert_array_equal(np.concatenate(list(opened.batches(batch))), frames)


@pytest.mark.parametrize("fixture", [FIXTURE, FIXTURE_2, FIXTURE_5])
def test_every_cut_addition_and_changed_byte_is_refused(tmp_path, fixture):
    whole, path = fixture.read_bytes(), tmp_path / "a.1bit"
    damaged = [whole[:size] for size in range(len(whole))] + [whole + b"\0", whole * 2]
    for at, byte in enumerate(whole):
        for mask in (1, 0x80, 0xFF):
            damaged.append(whole[:at] + bytes([byte ^ mask]) + whole[at + 1 :])
    for data in damaged:
        path.write_bytes(data)
        with pytest.raises(OneBitError, match="corrupted"):
            open_bit_file(path)
        assert has_header(path) or len(data) < 5


def test_a_later_version_asks_for_an_upgrade(tmp_path):
    (tmp_path / "a.1bit").write_bytes(FIXTURE.read_bytes().replace(b"\x1a\x01", b"\x1a\x07", 1))
    with pytest.raises(OneBitError, match="version 7.*\nUpgrade"):
        open_bit_file(tmp_path / "a.1bit")


def test_a_long_name_is_kept_whole(tmp_path):
    header = replace(HEADER, channels=(Channel("é" * 999, "é" * 99),))
    write(tmp_path / "a.1bit", header, [FRAMES])
    assert open_bit_file(tmp_path / "a.1bit").header == header


def test_version_5_is_read_and_written_as_documented(tmp_path):
    start = b"\x891BIT\r\n\x1a\x05\x00" + bytes.fromhex(HEADER.fingerprint)
    start += struct.pack("<IIdBHBHHdQ", 4, 12, 360.0, 1, 1, 0, 1, 1, 360.0, 10)
    stretches = {"lengths": [2, 3, 1, 1], "values": [None, -9999.0]}
    details = {
        "channels": [{"name": "I", "zero": 9.0, "gain": 0.5, "stretches": stretches}],
        "timeline": {"step": 0.25, "rows": [0, 4], "times": [-5.0, 600.0], "epoch": "2024-03-01"},
    }
    write(tmp_path / "a.1bit", HEADER_5, [FRAMES])
    for path in (FIXTURE_5, tmp_path / "a.1bit"):
        data, at = path.read_bytes(), len(start) + 4
        size = int.from_bytes(data[len(start) : at], "little")
        assert data.startswith(start)
        assert json.loads(zlib.decompress(data[at : at + size])) == details
        assert data[at + size :] == FRAMES.tobytes() + hashlib.sha256(data[:-32]).digest()
        assert open_bit_file(path).header == HEADER_5


def test_version_3_is_read_as_documented(tmp_path):
    channel = Channel("x", "g", zero=9.75, octaves=-3)
    header = Header(HEADER.fingerprint, 4, 32, (10,), 50.0, (channel,), varies=True)
    rows = np.array([[1, 2, 3, 4], [0, 0, 0x80, 0], [5, 0, 0, 0]], np.uint8)
    body = b"\x891BIT\r\n\x1a\x03\x00" + bytes.fromhex(HEADER.fingerprint)
    body += struct.pack("<IIdB", 4, 32, 50.0, 1) + struct.pack("<HBHHdQ", 1, 0, 1, 1, 50.0, 10)
    body += bytes([1, 1, 0, 0]) + b"xg" + struct.pack("<dh", 9.75, -3)
    body += bytes.fromhex("0400 01020304  0300 000080  0100 05")
    (tmp_path / "a.1bit").write_bytes(body + hashlib.sha256(body).digest())
    opened = open_bit_file(tmp_path / "a.1bit")
    assert opened.header == header
    np.testing.assert_array_equal(np.concatenate(list(opened.batches(2))), rows)


def test_version_6_is_read_and_written_as_documented(tmp_path):
    channel = Channel("x", grid=Grid(shift=-3.0, divisor=200.0, printed=".3f"))
    header = Header(HEADER.fingerprint, 4, 32, (5,), 50.0, (channel,), varies=True, has_guard=True)
    start = b"\x891BIT\r\n\x1a\x06\x00" + bytes.fromhex(HEADER.fingerprint)
    start += struct.pack("<IIdBHBHHdQ", 4, 32, 50.0, 1, 1, 0, 1, 1, 50.0, 5)
    grid = {"shift": -3.0, "divisor": 200.0, "printed": ".3f"}
    write(tmp_path / "a.1bit", header, [np.array([[3, 2, 1, 4], [3, 0, 0, 0]], np.uint8)])

    data, at = (tmp_path / "a.1bit").read_bytes(), len(start) + 4
    size = int.from_bytes(data[len(start) : at], "little")
    assert data.startswith(start)
    details = json.loads(zlib.decompress(data[at : at + size]))
    assert details == {"channels": [{"name": "x", "grid": grid}], "varies": True}
    assert data[at + size : -32] == bytes.fromhex("0400 03020104  0100 03")
    assert open_bit_file(tmp_path / "a.1bit").header == header
