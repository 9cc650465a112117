"""Keras layers: the comparators, and one layer class for each kind of decoder iteration."""

from keras_onebit import backend, losses  # noqa: F401  (a saved model may name the loss)
from keras_onebit.layers.amp import AMPLayer
from keras_onebit.layers.biht import BIHTLayer
from keras_onebit.layers.encoder import SoftSignEncoder
from keras_onebit.layers.net import NetLayer
from keras_onebit.layers.rfpi import RFPILayer
from keras_onebit.layers.unrolled import UnrolledLayer
from keras_onebit.layers.vamp import VAMPLayer

__all__ = [
    "AMPLayer",
    "BIHTLayer",
    "NetLayer",
    "RFPILayer",
    "SoftSignEncoder",
    "UnrolledLayer",
    "VAMPLayer",
]
