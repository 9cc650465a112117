"""Time the README's first `decode`, with an empty cache, against importing TensorFlow."""

import os
import sys
import tempfile
from pathlib import Path
from statistics import median

from streaming import measure

MAX_RATIO = 0.25
RUNS = 5
ECG = Path(__file__).resolve().parents[1] / "examples/ecg.csv"


def main() -> int:
    onebit, model, decodes, imports = ("-m", "keras_onebit"), "pretrained:ecg-paced-2", [], []
    with tempfile.TemporaryDirectory() as name:
        bits, restored = Path(name, "ecg.1bit"), Path(name, "restored.csv")
        measure(*onebit, "encode", model, ECG, "-o", bits)
        for run in range(RUNS):
            os.environ["XDG_CACHE_HOME"] = str(Path(name, f"cache-{run}"))
            decodes.append(measure(*onebit, "decode", model, bits, "-o", restored)[0])
            restored.unlink()
            imports.append(measure("-c", "import tensorflow")[0])
    ratio = median(decodes) / median(imports)
    print(f"decode {median(decodes):.2f} s, import tensorflow {median(imports):.2f} s")
    print(f"The ratio is {ratio:.2f}, and must be at most {MAX_RATIO}.")
    return int(ratio > MAX_RATIO)


if __name__ == "__main__":
    sys.exit(main())
