"""The tracker's speed on one core, in NumPy and in LiteRT."""

import time

import numpy as np
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

from keras_onebit.layers.tracking import follow
from keras_onebit.models.conversion import to_tflite
from keras_onebit.sensors.counts import fit_counts
from keras_onebit.sensors.tracker import Tracker
from keras_onebit.sensors.tracker_rule import delta_tables


def report(name, comparisons, run):
    seconds = []
    for _ in range(9):
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    print(f"{name}: {comparisons / np.median(seconds) / 1e6:.0f} million comparisons a second")


def main():
    frames = np.random.default_rng(0).normal(size=(512, 512)).cumsum(axis=1)
    tracker = Tracker(512, 1024, fit_counts(frames), delta_tables())
    report("compare, 512 frames", 512 * 1024, lambda: tracker.compare(frames))

    signs = np.where(tracker.compare(frames[:128]), 1, -1).astype(np.float32)
    spec = tf.TensorSpec((None, 1024))
    model = to_tflite(lambda signs: tf.stack(follow(signs, tracker.tables())), [spec])
    interpreter = Interpreter(model_content=model, num_threads=1)
    interpreter.resize_tensor_input(0, signs.shape)
    interpreter.allocate_tensors()
    interpreter.set_tensor(0, signs)
    report("follow in LiteRT, 128 frames", signs.size, interpreter.invoke)


if __name__ == "__main__":
    main()
