"""Training: calibration, the step, and the loop of rounds around it."""

from keras_onebit.training.loop import train

__all__ = ["train"]
