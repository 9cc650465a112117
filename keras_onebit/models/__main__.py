"""Converts the decoder of the pickled model on standard input, for a codec in another process."""

import os
import pickle
import sys

from keras_onebit.codec.cache import ANSWER
from keras_onebit.decoders import DECODERS
from keras_onebit.errors import OneBitError
from keras_onebit.models.building import converted

# The settings bring their family along, and the row may be that of a user's own decoder.
stored, decoder = pickle.load(sys.stdin.buffer)
DECODERS[stored.settings.row.method] = decoder
try:
    answer, status = converted(stored), 0
except OneBitError as error:
    answer, status = str(error).encode(), 2
sys.stdout.buffer.write(ANSWER + answer)
sys.stdout.flush()
os._exit(status)  # TensorFlow takes a second to shut down
