"""Recovery behind a given matrix, with no training."""

from keras_onebit.solvers.classical import solve

__all__ = ["solve"]
