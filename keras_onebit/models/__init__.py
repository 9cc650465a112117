"""Making models and opening saved ones."""

from keras_onebit.models.autoencoder import OneBitModel
from keras_onebit.models.building import build_model
from keras_onebit.models.loading import load_model
from keras_onebit.models.registering import register_decoder

__all__ = ["OneBitModel", "build_model", "load_model", "register_decoder"]
