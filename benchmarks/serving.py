"""Frames a second from an exported SavedModel, whose graph is what TF Serving runs."""

import argparse
import timeit

import numpy as np
import tensorflow as tf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("version", help="a numbered folder that 'onebit export' wrote")
    loaded = tf.saved_model.load(parser.parse_args().version)
    decode = loaded.signatures["decode"]
    width = decode.structured_input_signature[1]["bits"].shape[1]
    for batch in (1024, 1):
        bits = tf.constant(np.random.default_rng(0).integers(256, size=(batch, width)), tf.uint8)
        times = timeit.repeat(lambda bits=bits: decode(bits=bits), number=1, repeat=40)
        print(f"Batch {batch}: {batch / np.median(times):,.0f} frames a second")


if __name__ == "__main__":
    main()
