import os
import signal
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import keras_onebit as ko
from keras_onebit.cli import main
from keras_onebit.files import writers
from keras_onebit.link.packets import make_packet_v2, make_packet_v3
from tests import processes
from tests.cli.stand_ins import SIGNS, SignModel
from tests.packets_v1 import make_packet

FRAMES = SIGNS[:200].reshape(10, 20)
READERS = {
    "npy": np.load,
    "csv": lambda path: np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)[:, 1],
    "wav": lambda path: soundfile.read(path)[0],
}
# The command with the stand-in, reading its standard input from a named pipe.
COMMAND = """
import os, sys
from keras_onebit.cli import decode, main
from tests.cli.stand_ins import SignModel
SignModel.sample_rate = 100.0
decode.load_codec = lambda _: SignModel()
os.dup2(os.open("pipe", os.O_RDONLY), 0)
sys.exit(main(["decode", "m.keras", "-", "--packets", "-o", sys.argv[1]]))
"""


def packets(indices, first=65533, fingerprint=SignModel.fingerprint):
    bits = np.packbits(FRAMES > 0, axis=1)
    return b"".join(make_packet(fingerprint, first + i, bits[i % 10].tobytes()) for i in indices)


@pytest.mark.parametrize("suffix", READERS)
def test_lost_frames_are_missing_in_their_place(onebit, model, monkeypatch, suffix):
    monkeypatch.setattr("keras_onebit.codec.base.Codec.batch_frames", 3)
    model.sample_rate = 100.0
    stream = b"boot\n" + packets([0, 1, 1, 4]) + packets([5])[:-1] + packets([6, 7])
    Path("s.bin").write_bytes(stream + packets([8, 9], first=30_000))
    error = onebit(f"decode m.keras s.bin --packets -o b.{suffix}")
    assert "7 frame(s) decoded, 3 lost, 1 repeat(s), 1 restart(s), 1 damaged" in error
    assert "Restart after 8 frame(s)" in error
    expected = FRAMES.copy()
    expected[[2, 3, 5]] = np.nan
    np.testing.assert_array_equal(READERS[suffix](f"b.{suffix}"), expected.ravel())


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (b"", "no bytes"),
        (b"boot\n" * 9, "no good packet"),
        (make_packet_v3(SignModel.fingerprint, 0, b"abc"), "packets, but no samples"),
        (packets(range(3), fingerprint="cd" * 16), "is a stream from another model.\n"),
    ],
)
def test_without_a_frame_the_command_fails_and_writes_nothing(model, capsys, stream, cause):
    Path("s.bin").write_bytes(stream)
    before = sorted(os.listdir())
    for flags in ([], ["--overwrite"]):
        assert main(["decode", "m.keras", "s.bin", "--packets", "-o", "a.npy", *flags]) == 2
        assert cause in capsys.readouterr().err
    assert sorted(os.listdir()) == before
    np.testing.assert_array_equal(np.load("a.npy"), SIGNS)


def test_packets_are_never_taken_for_bare_frames(onebit, model):
    Path("s.bin").write_bytes(packets(range(3)))
    onebit("decode m.keras s.bin -o b.npy", "with --packets")


@pytest.mark.parametrize(
    ("source", "status", "then"), [(os.devnull, 0, "decode read"), ("s.bin", 2, "read decode")]
)
def test_the_decoder_is_ready_before_the_first_read_and_a_failed_read_keeps_all(
    model, monkeypatch, capsys, source, status, then
):
    events, decode = [], model.decode
    Path("s.bin").write_bytes(packets(range(20)))

    def read(descriptor, size):
        events.append("read")
        if events.count("read") > 1:
            raise OSError(5, "Input/output error")
        return packets(range(10))

    model.decode = lambda *bits, **options: events.append("decode") or decode(*bits, **options)
    monkeypatch.setattr(os, "read", read)
    # An unplugged device ends a run, but the rest of a file would be lost.
    assert main(["decode", "m.keras", source, "--packets", "-o", "b.npy"]) == status
    assert "Input/output error" in capsys.readouterr().err
    assert events == ["decode", "read", *then.split()]
    np.testing.assert_array_equal(np.load("b.npy"), FRAMES.ravel())


@pytest.mark.slow
@pytest.mark.parametrize(("source", "bytes_a_packet"), [(os.devnull, 1), ("s.bin", 150)])
def test_memory_grows_only_by_the_index_of_a_file(
    onebit, model, monkeypatch, source, bytes_a_packet
):
    peaks = []
    for frames in (3000, 12_000):
        Path("s.bin").write_bytes(packets(range(frames)))
        with open("s.bin", "rb") as file, monkeypatch.context() as patch:
            patch.setattr(os, "read", lambda *_: file.read(4096))
            patch.setattr("keras_onebit.link.capture_order._PIECE_BYTES", 4096)
            tracemalloc.start()
            onebit(f"decode m.keras {source} --packets -o b.npy")
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] + 9000 * bytes_a_packet


def test_each_frame_is_printed_as_it_arrives_until_the_reader_leaves(model):
    os.mkfifo("pipe")
    with processes.started("-c", COMMAND, "-", cwd=".") as process, open("pipe", "wb", 0) as pipe:
        for index in range(3):
            pipe.write(packets([index]))
            assert index or process.stdout.readline().startswith("time (s),")
            rows = [process.stdout.readline() for _ in range(20)]
            times = np.arange(20 * index, 20 * index + 20) / 100
            np.testing.assert_allclose(np.loadtxt(rows, delimiter=",").T, [times, FRAMES[index]])
        process.stdout.close()
        pipe.write(packets([3]))
        assert process.wait(processes.PATIENCE) == 0
        assert len(process.stderr.readlines()) == 1


@pytest.mark.parametrize(
    ("suffix", "stop"), [("npy", signal.SIGINT), ("wav", signal.SIGINT), ("csv", signal.SIGTERM)]
)
def test_a_stop_keeps_all_that_has_arrived(model, suffix, stop):
    os.mkfifo("pipe")
    out = Path(f"b.{suffix}")
    with processes.started("-c", COMMAND, out, cwd=".") as process, open("pipe", "wb", 0) as pipe:
        pipe.write(packets([0]))
        processes.wait_until(lambda: out.exists() and out.stat().st_size, process)
        pipe.write(packets(range(1, 10)) + packets([10])[:5])
        process.send_signal(stop)
        assert "10 frame(s) decoded" in processes.finish(process)[1]
    np.testing.assert_array_equal(READERS[suffix](out), FRAMES.ravel())


def test_the_swapped_pair_of_the_field_report_decodes_in_order(onebit, shared_data):
    stream = (shared_data / "misread/swapped_pair.packets").read_bytes()
    Path("s.bin").write_bytes(stream)
    assert "1 late and placed" in onebit("decode pretrained:ecg-2 s.bin --packets -o b.npy")
    bits = np.frombuffer(stream, np.uint8).reshape(8, -1)[[0, 1, 2, 4, 3, 5, 6, 7], 4:-4]
    expected = ko.load_codec("pretrained:ecg-2").decode(bits)
    np.testing.assert_allclose(np.load("b.npy"), expected.ravel(), atol=1e-5)


@pytest.mark.parametrize("out", ["b.npy", "b.csv", "b.wav", "-"])
def test_a_full_disk_leaves_whole_frames(model, out):
    Path("s.bin").write_bytes(packets(range(2000)))
    file = "printed.csv" if out == "-" else out
    start = f"""import os, resource
resource.setrlimit(resource.RLIMIT_FSIZE, (50_001, 50_001))
os.dup2(os.open("printed.csv", os.O_WRONLY | os.O_CREAT), 1){COMMAND}"""
    errors = processes.python(
        "-B", "-c", start.replace('"pipe"', '"s.bin"'), out, cwd=".", status=2
    )
    assert "File too large" in errors[1] and "Traceback" not in errors[1]
    kept = READERS[file[-3:]](file).reshape(-1, 20)
    np.testing.assert_array_equal(kept, FRAMES[np.arange(len(kept)) % 10])
    assert len(kept) > 100 and (file[-3:] != "csv" or Path(file).read_text().endswith("\n"))


@pytest.mark.parametrize(
    ("name", "frames", "said"),
    [("stale.bin", 1200, "1 repeat"), ("flat_restart.bin", 200, "could also be repeats")],
)
def test_the_captures_from_the_field_lose_nothing(onebit, shared_data, name, frames, said):
    Path("s.bin").write_bytes((shared_data / "field" / name).read_bytes())
    assert said in onebit("decode pretrained:ecg-paced-2 s.bin --packets -o b.npy")
    assert np.isfinite(np.load("b.npy")).sum() == np.load("b.npy").size == 1024 * frames


@pytest.mark.parametrize("suffix", READERS)
def test_encoded_packets_come_back_as_columns_with_an_outage_in_its_place(onebit, model, suffix):
    axes = np.random.default_rng(0).choice([-0.5, 0.5], (20 * 2000, 4))
    np.save("axes.npy", axes)
    onebit("encode m.keras axes.npy --channel 3,0,1 --packets -o s.bin")
    sent = np.fromfile("s.bin", np.uint8).reshape(6000, -1)
    np.delete(sent, np.s_[31:5000], axis=0).tofile("s.bin")
    onebit(f"decode m.keras s.bin --packets --sample-rate 100 --unit g -o b.{suffix}")
    expected = axes[:, [3, 0, 1]].reshape(2000, 20, 3).swapaxes(1, 2).reshape(6000, 20)
    expected[31:5000] = np.nan
    expected = expected.reshape(2000, 3, 20).swapaxes(1, 2).reshape(-1, 3)
    if suffix == "csv":
        assert Path("b.csv").read_text().startswith("time (s),channel 0 (g),channel 1 (g),")
        table = np.loadtxt("b.csv", delimiter=",", skiprows=1)
        np.testing.assert_allclose(table, np.c_[np.arange(40_000) / 100, expected])
    else:
        np.testing.assert_array_equal(READERS[suffix](f"b.{suffix}"), expected)


def test_a_file_is_placed_in_any_order(onebit, model):
    Path("s.bin").write_bytes(packets([*range(10), *range(50, 100), *range(10, 50)]))
    assert "40 late and placed" in onebit("decode m.keras s.bin --packets -o b.npy")
    np.testing.assert_array_equal(np.load("b.npy"), np.tile(FRAMES.ravel(), 10))


def test_two_captures_of_a_flat_line_are_two_runs(onebit, model, monkeypatch):
    numbers = iter([4, 9])
    monkeypatch.setattr("secrets.randbelow", lambda _: next(numbers))
    np.save("flat.npy", np.full(200, 0.5))
    captures = [
        onebit(f"encode m.keras flat.npy --packets -o {name}") or Path(name).read_bytes()
        for name in ("a.bin", "b.bin")
    ]
    Path("s.bin").write_bytes(b"".join(captures))
    assert "boot number is now 10" in onebit("decode m.keras s.bin --packets -o b.npy")
    assert np.load("b.npy").shape == (400,)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.npy -o b.1bit", "no .1bit"),
        ("a.npy other.npy -o b.bin", "takes one"),
        ("a.npy -o m.keras", "input"),
    ],
)
def test_packets_are_of_one_recording_and_replace_no_other_file(onebit, model, words, cause):
    np.save("other.npy", SIGNS)
    onebit(f"encode m.keras {words} --packets", cause)


def test_another_number_of_channels_ends_the_output_whole(model, capsys):
    stream = packets(range(3)) + make_packet_v2(model.fingerprint, 0, b"abc", 5, 1, 2)
    Path("s.bin").write_bytes(stream)
    assert main(["decode", "m.keras", "s.bin", "--packets", "-o", "b.npy"]) == 2
    assert "from 1 to 2 channel(s)" in capsys.readouterr().err
    np.testing.assert_array_equal(np.load("b.npy"), FRAMES[:3].ravel())


def test_a_second_receiver_is_refused_the_output_and_the_pipe(onebit, model):
    os.mkfifo("pipe")
    Path("s.bin").write_bytes(packets(range(3)))
    out = Path("b.npy")
    with processes.started("-c", COMMAND, out, cwd=".") as process, open("pipe", "wb", 0) as pipe:
        processes.wait_until(out.exists, process)
        onebit("decode m.keras s.bin --packets -o b.npy", "A receiver is writing b.npy")
        pipe.write(packets([0]))
        processes.wait_until(lambda: out.stat().st_size > 200, process)
        for flag in ("", "--overwrite"):
            onebit(f"decode m.keras s.bin --packets -o b.npy {flag}", "A receiver is writing b.npy")
        onebit("decode m.keras pipe --packets -o c.npy", "by another receiver")
        pipe.write(packets(range(1, 10)))
        pipe.close()
        processes.finish(process)
    np.testing.assert_array_equal(np.load(out), FRAMES.ravel())


def test_a_restarted_receiver_takes_the_next_free_name(onebit, model):
    Path("b.npy").touch()  # as a crash before the first frame leaves it
    for frames, name in [(1, "b.npy"), (2, "b-2.npy"), (3, "b-3.npy")]:
        Path("s.bin").write_bytes(packets(range(frames)))
        said = onebit("decode m.keras s.bin --packets -o b.npy")
        assert (f"written to {name}" in said) == (frames > 1)
    assert [len(np.load(f"b{end}.npy")) for end in ("", "-2", "-3")] == [20, 40, 60]
    onebit("decode m.keras s.bin --packets -o b.npy --overwrite")
    np.testing.assert_array_equal(np.load("b.npy"), FRAMES[:3].ravel())
    assert not Path("b-4.npy").exists() and not list(Path().glob(".*.lock"))


@pytest.mark.slow
def test_one_kill_ends_a_receiver_whose_output_nobody_reads(model):
    Path("s.bin").write_bytes(packets(range(20_000)))
    with processes.started("-c", COMMAND.replace('"pipe"', '"s.bin"'), "-", cwd=".") as process:
        assert process.stdout.readline().startswith("time (s),")
        process.terminate()
        assert process.wait(processes.PATIENCE) == 0
        assert "Nobody reads" in process.stderr.readline() and "Packets:" in process.stderr.read()


def test_a_closed_pipe_on_windows_is_a_reader_that_has_left(onebit, model, monkeypatch):
    def write(*_):
        raise OSError(22, "Invalid argument")

    Path("s.bin").write_bytes(packets(range(3)))
    monkeypatch.setitem(writers.WRITERS, ".csv", write)
    assert main(["decode", "m.keras", "s.bin", "--packets", "-o", "-"]) == 2
    monkeypatch.setattr(
        "keras_onebit.cli.console.sys", SimpleNamespace(**vars(sys) | {"platform": "win32"})
    )
    onebit("decode m.keras s.bin --packets -o -")
