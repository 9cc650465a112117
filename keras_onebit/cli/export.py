"""`onebit export`: a model to the files that a server, a phone, a device or hardware needs."""

import argparse
from pathlib import Path
from typing import Any

from keras_onebit import limits
from keras_onebit.cli import console, options, transfer
from keras_onebit.codec.stored import model_file
from keras_onebit.exporting import export
from keras_onebit.exporting.formats import DEFAULT_NAME, FORMATS, QUANTIZATIONS, check_request
from keras_onebit.exporting.placing import check_folder

_SIGNALS = {"sparse": "sparse signals", "synthetic": "synthetic frames", "data": "frames of data"}
_NOT_ITS_QUALITY = "That figure is for synthetic frames, and is not the model's quality."
_TO_TFLITE = (
    "For TFLite, export with --format tflite, or give TFLiteConverter.from_saved_model\n"
    'signature_keys=["encode", "decode"]. TFLite has no operators for the other signatures.'
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a model file, or the folder that holds it")
    add("--format", choices=list(FORMATS), default="savedmodel", help="(default: savedmodel)")
    add(
        "-o",
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the output folder; a SavedModel goes into its next free numbered folder",
    )
    add("--layers", type=int, metavar="L", help="export the first L layers (default: all)")
    add("--sparsity", type=int, metavar="K", help="non-zeros that a BIHT decoder keeps")
    add("--quantize", choices=QUANTIZATIONS, help="store the matrices of tflite files smaller")
    add("--name", default=DEFAULT_NAME, help="prefix of the C files and symbols (default: onebit)")
    options.add_overwrite(parser)
    add(
        "--new-encoder",
        action="store_true",
        help="allow a SavedModel with another encoder than the folder's newest version",
    )
    options.add_data(parser)


def run(args: argparse.Namespace) -> None:
    path = model_file(args.model)
    if args.layers is not None:
        limits.whole_number("--layers", args.layers, 1, limits.MAX_LAYERS)
    data = options.data(args)
    check_request(args.format, args.quantize, args.name)
    names = FORMATS[args.format].file_names(args.name)
    check_folder(args.out, names, [path, *(args.data or ())], args.overwrite)

    console.load_tensorflow()
    from keras_onebit.models.building import load_model

    model = load_model(path)
    report = export(
        model,
        args.out,
        args.format,
        layers=args.layers,
        sparsity=args.sparsity,
        quantize=args.quantize,
        data=data,
        channel=args.channel,
        missing=args.missing,
        name=args.name,
        overwrite=args.overwrite,
        new_encoder=args.new_encoder,
    )
    transfer.note_if_direction_only(model.settings)
    if args.quantize and report["check"]["signals"] == "synthetic":
        transfer.note("The cost on synthetic frames is a rough guide. Measure it with --data.")
    print("\n".join(_lines(report)))


def _lines(report: dict[str, Any]) -> list[str]:
    check, width = report["check"], max(map(len, report["files"]))
    lines = [
        f"Wrote {report['path']}, with the encoder's fingerprint {report['fingerprint']}:",
        *(f"  {name:{width}}  {size:>11,} bytes" for name, size in report["files"].items()),
    ]
    if check["runtime"] is None:  # a warning has said why
        return lines
    lines += [
        f"Checked in {check['runtime']} on {check['frames']:,} {_SIGNALS[check['signals']]}:",
        f"  encoder: {check['bit_agreement']:.4%} of the bits are the Keras model's",
    ]
    if "nmse_db" in check:
        nmse, keras_nmse = check["nmse_db"], check["keras_nmse_db"]
        lines.append(f"  decoder: NMSE {nmse:.2f} dB, and {keras_nmse:.2f} dB in Keras")
        if check["signals"] == "synthetic":
            lines.append(f"  {_NOT_ITS_QUALITY}")
    if "cost_db" in check:
        lines.append(
            f"  {report['quantize']} costs {check['cost_db']:+.2f} dB, "
            f"or {check['encoder_cost_db']:+.2f} dB if the decoder is float32"
        )
    if "arena_bytes" in check:
        lines.append(f"  arena: {check['arena_bytes']:,} bytes")
    if (report["format"], report["format_version"]) == ("savedmodel", 1):
        lines.append(_TO_TFLITE)
    return lines
