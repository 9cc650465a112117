"""The C encoder's files: the hand-written ones, with a name and tables filled in."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from string import Template
from typing import Any

import numpy as np

from keras_onebit.errors import OneBitError
from keras_onebit.link import packets
from keras_onebit.sensors.counts import LOWEST, Counts

_LONGEST_TEXT = 200
_COUNTS_A_CODE = 16  # of the header's example, whose 12 bits span the counts
# The self-test's label fills every field, so that a byte which a compiler drops or moves shows.
FIRST_TEST_NUMBER = 0x89ABFFFE
TEST_LABEL: dict[str, Any] = {"boot": 0xB007, "channel": 2, "channels": 5}

#: Numbers become macros, and arrays become tables of their own type.
Tables = dict[str, int | np.ndarray]


@dataclass(frozen=True)
class Core:
    """A fixed-rate encoder's files in its `package`, its tables, and a bound on its sums.

    A core that can run comparison by comparison has a `replay`. From the frames' bits, padded to
    whole bytes, it works out the sums that the self-test expects of `core/NAME_replay.h`.
    """

    package: str
    name: str
    tables: Tables
    largest: int
    replay: Callable[[np.ndarray], np.ndarray] | None = None
    needs: tuple[str, ...] = ()  # other files of `core/`, which go before its own

    def __post_init__(self) -> None:
        if self.largest >= 2**31:
            raise OneBitError(
                f"A sum of this encoder can reach {self.largest:,}, which does not fit 32 bits. "
                "Train it with shorter frames, or with --matrix sign."
            )

    def table_bytes(self) -> list[int]:
        return [table.nbytes for table in self.tables.values() if isinstance(table, np.ndarray)]


def source(file: str, name: str, package: str = __package__, **fields: Any) -> str:
    """A file in the `core` folder of `package`, under the prefix `name`.

    Fields go in last, and are never renamed.
    """
    text = (resources.files(package) / "core" / file).read_text(encoding="ascii")
    parts = (part.replace("ONEBIT_", f"{name.upper()}_") for part in text.split("onebit_"))
    return Template(f"{name}_".join(parts)).substitute(fields)


def header(name: str, core: Core, counts: Counts, manifest: dict[str, Any]) -> str:
    return source(
        "encoder.h",
        name,
        **{key: manifest[key] for key in ("format_version", "fingerprint", "length", "bits")},
        flash=source("flash.h", name),
        packet=source("packet.h", name),
        frame_bytes=-(-manifest["bits"] // 8),
        per_count=counts.unit,
        at_zero=counts.zero,
        per_code=counts.unit * _COUNTS_A_CODE,
        at_code_0=f"({counts.unit * LOWEST + counts.zero})",
        unit=_literal(manifest["unit"]),
        sample_rate=float(manifest["sample_rate"] or 0),
        declarations=_for_replay(core, ".h", name, ticks=core.tables.get("phases")),
    )


def encoder(name: str, core: Core, fingerprint: str) -> str:
    return source(
        "encoder.c",
        name,
        largest=f"{core.largest:,}",
        table_bytes=sum(core.table_bytes()),
        largest_table_bytes=max(core.table_bytes()),
        tables=tables(name, core.tables),
        core="".join(source(f"{part}.c", name, core.package) for part in (*core.needs, core.name)),
        packet=packet_functions(name, fingerprint).rstrip(),
    )


def packet_functions(name: str, fingerprint: str) -> str:
    return source("packet.c", name, crc_start=hex(packets.crc_start(fingerprint)))


def vectors(name: str, core: Core, fingerprint: str, samples: np.ndarray, bits: np.ndarray) -> str:
    """`bits` holds the packed bits of each frame of `samples`."""
    expected = [
        list(packets.make_packet_v2(fingerprint, number, frame.tobytes(), **TEST_LABEL))
        for number, frame in enumerate(bits, FIRST_TEST_NUMBER)
    ]
    results = [_test_table(name, "test_packets", np.array(expected, np.uint8))]
    if core.replay:
        sums = core.replay(np.unpackbits(bits, axis=1).view(bool))
        results.append(_test_table(name, "test_sums", (sums % 2**32).astype(np.uint32)))
    return source(
        "vectors.h",
        name,
        frames=len(samples),
        first_number=FIRST_TEST_NUMBER,
        **TEST_LABEL,
        table_bytes=sum(core.table_bytes()),
        samples=_test_table(name, "test_samples", samples),
        results="\n\n".join(results),
        replay=_for_replay(core, "_replay.h", name),
    )


def _for_replay(core: Core, ending: str, name: str, **fields: Any) -> str:
    return source(core.name + ending, name, core.package, **fields) if core.replay else ""


def tables(name: str, given: Tables) -> str:
    parts = []
    for key, table in given.items():
        if isinstance(table, int):
            parts.append(f"#define {name.upper()}_{key.upper()} {table}")
        else:
            parts.append("\n" + _array(name, key, table, _numbers(table)))
    return "\n".join(parts)


def _test_table(name: str, key: str, frames: np.ndarray) -> str:
    """A table that holds only the frames for which the chip has room."""
    blocks = [
        f"#if {name.upper()}_TEST_FRAMES > {index}\n{_numbers(frame)}\n#endif"
        for index, frame in enumerate(frames)
    ]
    return _array(name, key, frames, "\n".join(blocks))


def _array(name: str, key: str, table: np.ndarray, body: str) -> str:
    declaration = f"static const {table.dtype.name}_t {name}_{key}[] {name.upper()}_FLASH"
    return f"{declaration} = {{\n{body}\n}};"


def _numbers(table: np.ndarray) -> str:
    suffix = "UL" if table.dtype == np.uint32 else ""
    numbers = " ".join(f"{number}{suffix}," for number in table.ravel().tolist())
    return textwrap.indent(textwrap.fill(numbers, 98), "  ")


def _literal(text: str) -> str:
    """A C string that can end no comment, line or string, and holds no trigraph."""
    content = text[:_LONGEST_TEXT].encode(errors="replace")
    plain = (chr(b) if bytes([b]).isalnum() or b in b" /%.-" else f"\\{b:03o}" for b in content)
    return f'"{"".join(plain)}"'
