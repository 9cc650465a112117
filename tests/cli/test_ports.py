"""The receiver on a pseudo-terminal, which behaves as a serial port does."""

import os
import select
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests import processes
from tests.cli.stand_ins import SignModel
from tests.packets_v1 import make_packet
from tests.processes import wait_until

termios = pytest.importorskip("termios")
# A service leads a session of its own, and has no terminal.
SERVICE = """
import os, signal, sys
from keras_onebit.cli import decode, main
from tests.cli.stand_ins import SignModel
os.setsid()
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # also under nohup
decode.load_codec = lambda _: SignModel()
sys.exit(main(["decode", "m.keras", "--packets", "-o", "b.csv", *sys.argv[1:]]))
"""
EVERY_BYTE = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, axis=1)


def has_frames(count):
    return Path("b.csv").exists() and Path("b.csv").read_text().count("\n") == 1 + 20 * count


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--baud", "57600"]], ids=["plain", "pyserial"])
@pytest.mark.parametrize("end", ["unplugged", "SIGHUP"])
def test_a_port_in_its_default_mode_gives_every_byte_and_ends_normally(onebit, model, flags, end):
    device, port = os.openpty()
    before = termios.tcgetattr(port)
    sent = [make_packet(model.fingerprint, n, row.tobytes()) for n, row in enumerate(EVERY_BYTE)]
    with processes.started("-c", SERVICE, os.ttyname(port), *flags, cwd=".") as process:
        wait_until(lambda: not termios.tcgetattr(port)[3] & termios.ICANON, process)
        # pyserial discards what came before it was ready.
        wait_until(lambda: has_frames(1) or not os.write(device, sent[0]), process)
        for second in ("", "--baud 9600"):
            onebit(
                f"decode m.keras {os.ttyname(port)} --packets {second} -o c.npy", "another receiver"
            )
        assert termios.tcgetattr(port)[4] == (termios.B57600 if flags else before[4])
        os.write(device, b"".join(sent[1:254] + sent[255:]))
        wait_until(lambda: has_frames(256), process)  # although one is missing
        assert not select.select([device], [], [], 0)[0], "bytes were echoed"
        if end == "unplugged":
            os.close(device)
        else:
            process.send_signal(signal.SIGHUP)
        assert "255 frame(s) decoded, 1 lost" in processes.finish(process)[1]
    if end != "unplugged":
        assert termios.tcgetattr(port) == before
        os.close(device)
    os.close(port)
    expected = SignModel().decode(EVERY_BYTE)
    expected[254] = np.nan
    np.testing.assert_array_equal(np.loadtxt("b.csv", skiprows=1), expected.ravel())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.1bit --baud 9600", "needs --packets"),
        ("- --packets --baud 9600", "a port such as"),
        ("a.npy --packets --baud 9600", "not a serial port"),
        ("a.npy --packets --baud 0", "--baud must"),
        ("absent --packets --baud 9600", "absent: No such file"),
        ("COM3 --packets", "Give its --baud"),
        (r"\\.\COM12 --packets", "Give its --baud"),
    ],
)
def test_baud_needs_a_port(onebit, model, words, cause):
    onebit(f"decode m.keras {words} -o b.npy", cause)


@pytest.mark.parametrize("name", ["COM3", r"\\.\COM12", "//./COM12/"])
def test_windows_gets_a_ports_name_as_it_was_typed(onebit, model, monkeypatch, name):
    def refuse(port, *_, **__):
        raise OSError(f"<{port}>")

    monkeypatch.setattr("keras_onebit.link.ports.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("serial.Serial", refuse)
    onebit(f"decode m.keras {name} --packets --baud 9600 -o b.npy", f"<{name}>")
