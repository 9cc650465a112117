"""Models beside their rivals on the standard test records of MIT-BIH, from real bits."""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import keras_onebit as ko
from benchmarks import sz3
from keras_onebit.evaluation.frames import rival_errors
from keras_onebit.evaluation.metrics import decibels
from keras_onebit.readers import open_recordings

RECORDS = ("100", "101", "102", "107", "109", "111", "115", "117", "118", "119")
SAR_RATES = (0.5, 1, 2, 4)
RIVALS = {
    "delta_modulation": "Delta modulation, tuned for each record",
    "level_crossing": "Level crossing, tuned for each record and ideally coded",
    "transform_coding": "ADC, DCT and ideal entropy coder",
    "sz3": "ADC and the SZ3 compressor",
}


def label(codec) -> str:
    settings = codec.settings
    kind = f"{settings.stages} stages" if settings.stages > 1 else "all comparators at once"
    kind = settings.encoder if settings.encoder != "bank" else f"{kind}, {settings.matrix} Φ"
    return f"Trained: {kind}, {codec.architecture}, n = {codec.length}"


def draw(path: Path, curves: dict[str, dict[float, float]]) -> None:
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="bits a sample", ylabel="NMSE (dB)")
    for name, curve in curves.items():
        style = "--" if name in RIVALS.values() else "o-"
        axes.plot(*zip(*sorted(curve.items()), strict=True), style, label=name)
    rates = sorted({rate for curve in curves.values() for rate in curve})
    axes.set_xticks(rates, [f"{rate:g}" for rate in rates])
    axes.minorticks_off()
    axes.set_title("ECG of ten unseen patients (lower is better)")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, fontsize="small", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mitdb", type=Path, help="the folder of the records")
    parser.add_argument("models", nargs="+", metavar="MODEL")
    parser.add_argument("--plot", type=Path, help="draw the table, with the rivals")
    args = parser.parse_args()
    records = [found.read() for found in open_recordings([args.mitdb / r for r in RECORDS], 0)]
    curves: dict[str, dict[float, float]] = defaultdict(dict)
    for model in args.models:
        codec = ko.load_codec(model)
        is_shipped = model.startswith("pretrained:")
        name = f"Shipped {codec.settings.encoder} models" if is_shipped else label(codec)
        qualities = {codec.bits / codec.length: {}}
        if codec.varies:
            name = f"SAR sensor, {model}" if is_shipped else name
            qualities = {rate: {"bits_per_sample": rate} for rate in SAR_RATES}
        for rate, quality in qualities.items():
            errors = [ko.evaluate(codec, x, **quality)["nmse_db"] for x in records]
            curves[name][rate] = float(np.mean(errors))
    rates = sorted({rate for curve in curves.values() for rate in curve})
    for rate in rates if args.plot else ():
        found = [
            rival_errors(x, rate) | {"sz3": np.mean((sz3.at_rate(x, rate) - x) ** 2) / x.var()}
            for x in records
        ]
        for key, name in RIVALS.items():
            curves[name][rate] = float(np.mean([decibels(errors[key]) for errors in found]))
    print("| Bits a sample |", " | ".join(f"{rate:g}" for rate in rates), "|")
    for name, curve in curves.items():
        print(
            f"| {name} |", " | ".join(f"{curve[r]:.2f}" if r in curve else "" for r in rates), "|"
        )
    if args.plot:
        draw(args.plot, curves)


if __name__ == "__main__":
    main()
