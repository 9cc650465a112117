"""From a model's name to the codec of its family."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from keras_onebit.codec import cache, converted
from keras_onebit.codec.base import Codec
from keras_onebit.codec.stored import StoredModel, model_file, read_model


def load_codec(model: str | os.PathLike[str]) -> Codec:
    """Open a model as a codec, which encodes and decodes without loading TensorFlow.

    A shipped model and a codec folder bring their decoder. For any other model, the first `decode`
    converts it with TensorFlow in another process, and keeps it in the user's cache.

    Args:
        model: a `.keras` file, the folder of a run, `pretrained:NAME`, or a codec folder, which
            `export(..., format="codec")` writes.
    """
    stored, file = read_model(model), model_file(model)
    # A file that is named alone never supplies a graph, whatever lies beside it.
    folder = Path(model) if os.path.exists(model) else file.with_suffix("")
    convert: Callable[[StoredModel], bytes] = cache.decoder_for
    if any((folder / name).exists() for name in (converted.MANIFEST, *converted.GRAPHS)):
        convert = partial(_brought, converted.read_decoder(folder, file, stored))
    return stored.settings.family.codec_class()(stored, convert)


def _brought(content: bytes, _: StoredModel) -> bytes:
    return content
