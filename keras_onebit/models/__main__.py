"""Converts the decoder of the pickled model on standard input, for a codec in another process."""

import os
import pickle
import sys

from keras_onebit.architectures.decoders import DECODERS
from keras_onebit.architectures.sensors import SENSORS
from keras_onebit.codec.cache import ANSWER
from keras_onebit.errors import OneBitError
from keras_onebit.models.loading import converted

# The rows come along, since they may be of the user's own pieces.
stored, sensor, decoder = pickle.load(sys.stdin.buffer)
SENSORS[stored.settings.encoder, stored.settings.matrix] = sensor
DECODERS[stored.settings.row.method] = decoder
try:
    answer, status = converted(stored), 0
except OneBitError as error:
    answer, status = str(error).encode(), 2
sys.stdout.buffer.write(ANSWER + answer)
sys.stdout.flush()
os._exit(status)  # TensorFlow takes a second to shut down
