"""The audio codecs FLAC and WavPack, through the programs `flac`, `wavpack` and `wvunpack`."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

_SAMPLE_RATE = 44100  # only a label: the blocks' sizes are given
_FLAC_RAW = ("--force-raw-format", "--endian=little", "--sign=signed")
_FLAC_BLOCKS = (256, 1024, 4096, 16384, 65535)
_WAVPACK_BLOCK = 131072  # the largest
#: The range of WavPack's -b, in bits a sample.
_HYBRID_TARGETS = (2.0, 23.9)


class RateTooLow(ValueError):
    """WavPack cannot code the signal in so few bits."""


def flac_bits(counts: np.ndarray) -> int:
    """The bits of the frames in the smallest FLAC file that we can make of whole numbers."""
    choices = [(raw, width, block) for raw, width in _as_pcm(counts) for block in _FLAC_BLOCKS]
    # The exhaustive searches are slow, so the width and the block are chosen without them.
    raw, width, block = min(choices, key=lambda choice: len(_flac(*choice, "-l", "32")))
    searches = (["-l", "32", "-p"], ["-l", "32", "-e"], ["-l", "12", "-e", "-p"])
    content = min((_flac(raw, width, block, *search) for search in searches), key=len)
    decoded = _run(["flac", "-s", "-d", "-c", *_FLAC_RAW, "-"], content)
    if decoded != raw:
        raise RuntimeError("FLAC did not give the samples back.")
    return 8 * (len(content) - _flac_header_bytes(content))


def wavpack_bits(counts: np.ndarray) -> int:
    """The bits of the blocks in the smallest lossless WavPack file, less the file's header."""
    raw, width = _as_pcm(counts)[-1]  # the width costs it nothing
    files = [_wavpack(raw, width, "-x6", block=block) for block in (8192, 32768, _WAVPACK_BLOCK)]
    content = min(files, key=len)
    if _wvunpack(content) != raw:
        raise RuntimeError("WavPack did not give the samples back.")
    return _wavpack_own_bits(content)


def wavpack_at_rate(x: np.ndarray, rate: float) -> np.ndarray:
    """WavPack's best reconstruction that takes at most `rate` bits a sample.

    Its lossy mode stops at about 2.7 bits. So the signal is also rounded to coarse counts, which
    are coded without loss. That reaches lower rates, and often has less error too.

    Raises:
        RateTooLow: If neither way fits.
    """
    centred = x - np.mean(x)
    peak = np.abs(centred).max() or 1.0
    results = [way(centred / peak, rate) for way in (_hybrid, _coarse_counts)]
    fitting = [peak * result + np.mean(x) for result in results if result is not None]
    if not fitting:
        raise RateTooLow(f"WavPack cannot code these {len(x):,} samples in {rate:g} bits each.")
    return min(fitting, key=lambda restored: np.sum((restored - x) ** 2))


def _hybrid(x: np.ndarray, rate: float) -> np.ndarray | None:
    """A search of -b, on so many counts that their rounding adds no error of note."""
    raw, best = _pcm(np.rint(x * 2**22), 24), None
    target = np.clip(rate, *_HYBRID_TARGETS)
    for _ in range(4):
        content = _wavpack(raw, 24, "-x4", "-s0", f"-b{target:.3f}")
        spare = rate - _wavpack_own_bits(content) / len(x)
        if spare >= 0:
            best = _from_pcm24(_wvunpack(content)) / 2**22
        if 0 <= spare < 0.01 or (spare < 0 and target == _HYBRID_TARGETS[0]):
            break
        # The bits follow the target one for one, but for an offset.
        target = np.clip(target + spare - 0.005, *_HYBRID_TARGETS)
    return best


def _coarse_counts(x: np.ndarray, rate: float) -> np.ndarray | None:
    """A search of the step, with no further loss."""
    fine, coarse, best = 2.0**-22, 2.0, None
    for _ in range(11):
        step = (fine * coarse) ** 0.5
        content = _wavpack(_pcm(np.rint(x / step), 24), 24, "-x4")
        if _wavpack_own_bits(content) <= rate * len(x):
            coarse, best = step, content
        else:
            fine = step
    return None if best is None else _from_pcm24(_wvunpack(best)) * coarse


def _run(command: list[str], given: bytes = b"") -> bytes:
    done = subprocess.run(command, input=given, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr.decode(errors='replace')}")
    return done.stdout


def _as_pcm(counts: np.ndarray) -> list[tuple[bytes, int]]:
    """The counts less their middle, in each width that holds them, the narrowest first."""
    if not np.array_equal(counts, np.rint(counts)) or np.ptp(np.int64(counts)) >= 2**24:
        raise ValueError("The counts must be whole numbers that span at most 24 bits.")
    counts = np.int64(counts)
    choices = []
    for width in (8, 16, 24):
        half = 2 ** (width - 1)
        if np.ptp(counts) < 2 * half:
            # FLAC's predictors have no constant term, so they do best around the mean.
            middle = np.clip(round(counts.mean()), counts.max() - half + 1, counts.min() + half)
            choices.append((_pcm(counts - middle, width), width))
    return choices


def _pcm(counts: np.ndarray, width: int) -> bytes:
    return counts.astype("<i4").view(np.uint8).reshape(-1, 4)[:, : width // 8].tobytes()


def _from_pcm24(raw: bytes) -> np.ndarray:
    triples = np.frombuffer(raw, np.uint8).reshape(-1, 3)
    return np.pad(triples, ((0, 0), (1, 0))).view("<i4").ravel() >> 8


def _flac(raw: bytes, width: int, block: int, *search: str) -> bytes:
    source = [*_FLAC_RAW, "--channels=1", f"--bps={width}", f"--sample-rate={_SAMPLE_RATE}"]
    setting = ["--lax", "-8", "-r", "15", "-b", str(block), *search]
    return _run(["flac", "-s", "-c", *source, *setting, "-"], raw)


def _flac_header_bytes(content: bytes) -> int:
    """After "fLaC", each block of metadata has a flag for the last one, and its size."""
    at, is_last = 4, False
    while not is_last:
        is_last = content[at] >= 0x80
        at += 4 + int.from_bytes(content[at + 1 : at + 4], "big")
    return at


def _wavpack(raw: bytes, width: int, *setting: str, block: int = _WAVPACK_BLOCK) -> bytes:
    source = f"--raw-pcm={_SAMPLE_RATE},{width}s,1,le"
    command = ["wavpack", "-q", source, "-hh", f"--blocksize={block}", *setting]
    with tempfile.TemporaryDirectory() as folder:  # a pipe would not tell it the length
        (file := Path(folder, "samples.raw")).write_bytes(raw)
        return _run([*command, str(file), "-o", "-"])


def _wvunpack(content: bytes) -> bytes:
    return _run(["wvunpack", "-q", "--raw", "-", "-o", "-"], content)


def _wavpack_own_bits(content: bytes) -> int:
    """Less the first block's header of 32 bytes, and all chunks that a decoder can do without."""
    size, block = -32, 0
    while block < len(content):
        at, end = block + 32, block + 8 + int.from_bytes(content[block + 4 : block + 8], "little")
        size += 32
        while at < end:
            kind = content[at]
            head = 4 if kind & 0x80 else 2
            chunk = head + 2 * int.from_bytes(content[at + 1 : at + head], "little")
            size += 0 if kind & 0x20 else chunk
            at += chunk
        block = end
    return 8 * size
