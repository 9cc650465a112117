"""Writing, compiling and running C encoders."""

import shutil
import subprocess

import pytest

from keras_onebit.exporting import c_text
from keras_onebit.models.bank import c_export as bank
from keras_onebit.models.bank.sensor import Bank
from keras_onebit.models.tracking import c_export as tracking

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Wconversion", "-Wsign-conversion", "-Werror"]
SANITIZERS = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}")


def size_of(sensor):
    return (sensor.bits, sensor.length) if hasattr(sensor, "length") else sensor.phi.shape


def core_of(sensor):
    return (bank if isinstance(sensor, Bank) else tracking).core_of(sensor)


def write_encoder(folder, name, sensor):
    """The two files of a sensor that belongs to no model."""
    core, (bits, length) = core_of(sensor), size_of(sensor)
    manifest = {"format_version": 1, "length": length, "bits": bits, "unit": "", "sample_rate": 0}
    header = c_text.header(name, core, sensor.counts, manifest | {"fingerprint": ""})
    (folder / f"{name}_encoder.h").write_text(header)
    (folder / f"{name}_encoder.c").write_text(c_text.encoder(name, core, sensor.fingerprint))


def run_program(folder, compiler, start, body, given=b""):
    """The output of a program whose `main` is `body`."""
    includes = "#include <stdio.h>\n#include <string.h>\n"
    (folder / "main.c").write_text(f"{includes}{start}\nint main(void) {{\n{body}\nreturn 0; }}\n")
    subprocess.run([*compiler, *STRICT, "main.c", "-o", "program"], cwd=folder, check=True)
    # Nothing here has a heap, and the search for leaks fails in many containers.
    environment = {"ASAN_OPTIONS": "detect_leaks=0"}
    return subprocess.check_output([folder / "program"], input=given, env=environment)
