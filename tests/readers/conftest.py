import re
import warnings

import pytest

from keras_onebit import OneBitWarning
from keras_onebit.readers import open_recordings


@pytest.fixture
def opened():
    """Reads all channels as `(recordings, values)`, with just one warning for each of `said`."""

    def read(path, *said, channel="all", **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            recordings = open_recordings([path], channel, **options)
            values = [recording.read() for recording in recordings]
        messages = [str(one.message) for one in caught if one.category is OneBitWarning]
        assert len(messages) == len(said), messages
        for pattern in said:
            assert sum(bool(re.search(pattern, one)) for one in messages) == 1, messages
        return recordings, values

    return read
