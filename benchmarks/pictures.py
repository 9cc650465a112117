"""Measure models for pictures through the commands, as docs/pictures.md and docs/speed.md tell.

    python -m benchmarks.pictures quality FOLDER MODEL...
    python -m benchmarks.pictures speed MODEL
    python -m benchmarks.pictures gaussian FOLDER FILE.npz

The first scores the PNG files that `decode` writes, with scikit-image's own PSNR and SSIM.
The second needs an idle machine, and Linux or macOS. The third writes the textbook's bank for
`train --sensing`: a Gaussian Φ, with normal thresholds whose spread is tuned on the pictures.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import keras_onebit as ko
from benchmarks.streaming import MAX_TIME_RATIO, measure
from keras_onebit.models.bank.fit import fit_stages
from keras_onebit.models.camera.reading import open_pictures
from keras_onebit.models.camera.source import PictureSource
from keras_onebit.sensors.faults import Faults
from keras_onebit.training.choice import DEFAULT_BLOCK

ONEBIT = ("-m", "keras_onebit")
SIZES = ((949, 1265), (3000, 4000))
MAX_MIB = 2e9 / 2**20
RUNS = 3
# In a process of its own, because a child's peak memory starts from that of its parent.
MAKE_PICTURE = """
import sys, numpy as np, tifffile
from PIL import Image
from skimage import data
name, height, width = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
picture = np.tile(data.astronaut(), (6, 8, 1))[:height, :width]
if name.endswith(".tif"):
    tifffile.imwrite(name, picture * np.uint16(257), photometric="rgb")
else:
    Image.fromarray(picture).convert("L").save(name)
"""


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def figures(picture: np.ndarray, decoded: np.ndarray, block: int) -> list[float]:
    """PSNR, SSIM, and by how many dB the error on the blocks' edges is above that inside them."""
    from skimage import metrics

    down, across = (np.isin(np.arange(size) % block, (0, block - 1)) for size in picture.shape)
    is_edge, errors = down[:, None] | across, np.square(picture.astype(float) - decoded)
    window = {"gaussian_weights": True, "use_sample_covariance": False}
    return [
        metrics.peak_signal_noise_ratio(picture, decoded),
        metrics.structural_similarity(picture, decoded, **window),
        10 * np.log10(errors[is_edge].mean() / errors[~is_edge].mean()),
    ]


def quality(folder: Path, models: list[str]) -> None:
    row("Model", "PSNR", "SSIM", "Edges, dB", "Worst", "JPEG", "SSIM", "Smaller picture", "SSIM")
    for model in models:
        codec = ko.load_codec(model)
        with tempfile.TemporaryDirectory() as scratch:
            bits, decoded = Path(scratch, "bits"), Path(scratch, "decoded")
            measure(*ONEBIT, "encode", model, folder, "-o", bits)
            measure(*ONEBIT, "decode", model, bits, "-o", decoded)
            pairs = [(folder / path.name, path) for path in sorted(decoded.iterdir())]
            pairs = [[np.asarray(Image.open(path).convert("L")) for path in each] for each in pairs]
        psnr, ssim, edges = np.transpose([figures(*pair, codec.settings.block) for pair in pairs])
        cells = [f"{psnr.mean():.2f}", f"{ssim.mean():.3f}", f"{edges.mean():.2f}"]
        cells.append(f"{edges.max():.2f}")
        for rival in ko.evaluate(codec, folder, rivals=True)["rivals"].values():
            cells += [f"{rival['psnr_db']:.2f}", f"{rival['ssim']:.3f}"]
        row(model, *cells)


def speed(model: str) -> bool:
    row("Command", "Picture", "Small, s", "Large, s", "Ratio", "Small, MiB", "Large, MiB")
    passed = True
    with tempfile.TemporaryDirectory() as scratch:
        for kind, suffix in (("grey PNG", ".png"), ("16-bit colour TIFF", ".tif")):
            files = [Path(scratch, f"{height}{suffix}") for height, _ in SIZES]
            for file, size in zip(files, SIZES, strict=True):
                measure("-c", MAKE_PICTURE, file, *size)
            for command, source, target in (
                ("encode", suffix, ".1bit"),
                ("decode", ".1bit", suffix),
            ):
                jobs = [
                    (command, model, file.with_suffix(source), "-o", file.with_suffix(target))
                    for file in files
                ]
                costs = [[measure(*ONEBIT, *job) for job in jobs] for _ in range(RUNS)]
                (small, small_mib), (large, large_mib) = np.median(costs, axis=0)
                passed &= large / small <= MAX_TIME_RATIO and large_mib < MAX_MIB
                times = (f"{value:.1f}" for value in (small, large, large / small))
                row(f"`{command}`", kind, *times, f"{small_mib:.0f}", f"{large_mib:.0f}")
    return passed


def gaussian(folder: Path, file: Path) -> None:
    rng, length = np.random.default_rng(0), DEFAULT_BLOCK**2
    source = PictureSource(open_pictures(folder), DEFAULT_BLOCK)
    blocks = source.crops(rng, 20_000, DEFAULT_BLOCK, source.target).reshape(-1, length)
    bank = fit_stages(blocks, length, [0], Faults(), rng, rows=rng.normal(size=(length, length)))
    np.savez(file, phi=bank.phi, thresholds=bank.thresholds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(dest="part", required=True)
    scoring = parts.add_parser("quality")
    scoring.add_argument("folder", type=Path, help="of 8-bit grey PNG files")
    scoring.add_argument("models", nargs="+")
    parts.add_parser("speed").add_argument("model")
    drawing = parts.add_parser("gaussian")
    drawing.add_argument("folder", type=Path)
    drawing.add_argument("file", type=Path)
    args = parser.parse_args()
    if args.part == "speed":
        return 0 if speed(args.model) else 1
    if args.part == "quality":
        quality(args.folder, args.models)
    else:
        gaussian(args.folder, args.file)
    return 0


if __name__ == "__main__":
    sys.exit(main())
