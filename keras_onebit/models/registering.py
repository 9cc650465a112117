"""Adding a user's decoder to the table."""

import re

from keras_onebit import limits
from keras_onebit.decoders import DECODERS, Decoder
from keras_onebit.errors import OneBitError
from keras_onebit.layers.unrolled import UnrolledLayer


def register_decoder(
    name: str, layer: type[UnrolledLayer], *, layers: int = 12, needs_sparsity: bool = False
) -> None:
    """Make a decoder of your own known to this process, as `l_NAME`, `lg_NAME` and `solve("NAME")`.

    Its models train, save and export as the shipped ones do. A saved model holds only the name,
    so register the decoder again before you load one. A later call replaces an earlier one.

    Args:
        name: lower-case letters, digits and underscores, beginning with a letter.
        layer: a subclass of `layers.UnrolledLayer` that has `defaults` and `iterate`.
        layers: the default depth of its models.
        needs_sparsity: whether `iterate` reads K from `problem.sparsity`.
    """
    if not (isinstance(name, str) and re.fullmatch("[a-z][a-z0-9_]*", name)):
        raise OneBitError(
            f"name must be a lower-case letter, then letters, digits or underscores; got {name!r}."
        )
    if name in DECODERS and not DECODERS[name].is_registered:
        raise OneBitError(f"{name} is a shipped decoder, which stored models need. Rename yours.")
    _check_layer(layer)
    depth = limits.whole_number("layers", layers, 1, limits.MAX_LAYERS)
    DECODERS[name] = Decoder(layer, depth, needs_sparsity=bool(needs_sparsity))


def _check_layer(layer: type[UnrolledLayer]) -> None:
    if not (isinstance(layer, type) and issubclass(layer, UnrolledLayer)):
        raise OneBitError(
            f"layer must be a subclass of ko.layers.UnrolledLayer, and no instance; got {layer!r}."
        )
    for method in ("defaults", "iterate"):
        if getattr(layer, method) is getattr(UnrolledLayer, method):
            raise OneBitError(
                f"{layer.__name__} has no method {method}. Write it as help(UnrolledLayer) shows."
            )
    try:
        layer.for_solver(1, direction_only=False)
    except TypeError as error:
        raise OneBitError(
            f"A model cannot make a {layer.__name__}: {error}. Give its own arguments defaults, "
            "and pass all others on to UnrolledLayer."
        ) from error
