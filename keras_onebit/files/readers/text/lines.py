"""From the bytes of a text file to its lines."""

import codecs
from pathlib import Path

from keras_onebit.errors import OneBitError, warn
from keras_onebit.limits import MAX_TEXT_BYTES

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_CONTROL_CHARACTERS = set(map(chr, range(32))) - set("\t\n\r\f")


def read_lines(path: Path) -> list[str]:
    """Decode the file, whatever its encoding and line ends."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise OneBitError(
            f"{path} is larger than {MAX_TEXT_BYTES >> 20} MiB, the limit for text. "
            "Split it, or save it as .npy or .wav."
        )
    data = path.read_bytes()
    legacy = False
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Every legacy code page agrees with this one on digits, signs and separators.
        text, legacy = data.decode("cp1252", errors="replace"), True
    # Loggers pad their files with zeros, and DOS ended them with Ctrl-Z.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if not text or _CONTROL_CHARACTERS.intersection(text[:65_536]):
        remedy = (
            f"If it is a WFDB record, put {path.stem}.hea beside it."
            if path.suffix.lower() == ".dat"
            else "Export it as CSV, or give it the extension of its format."
        )
        raise OneBitError(f"{path} is not readable text.\n{remedy}")
    if legacy:
        warn("Text that is not UTF-8 is read as Windows-1252. Names may look wrong, numbers not.")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte.
    even, odd = data[:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return "utf-8"
