"""The table of the families of models. Each is loaded only when it is asked for.

Nothing else outside a family's folder imports it. `family.py` and `base.py` say what one gives.
"""

from importlib import import_module
from pkgutil import resolve_name
from types import ModuleType
from typing import TYPE_CHECKING

from keras_onebit.limits import one_of

if TYPE_CHECKING:
    from keras_onebit.models.family import Family

#: By the option `encoder`.
FAMILIES = {
    "bank": "keras_onebit.models.bank:BankFamily",
    "tracker": "keras_onebit.models.tracking:TrackerFamily",
    "paced": "keras_onebit.models.tracking:PacedFamily",
    "sar": "keras_onebit.models.sar:SarFamily",
}
#: The option `block` chooses this one.
_CAMERA = "keras_onebit.models.camera:CameraFamily"
#: By the option `coupling` of `NetLayer`.
COUPLINGS = {
    "matrix": "keras_onebit.layers.network.coupling:Coupling",
    "local": "keras_onebit.models.tracking.network:LocalCoupling",
    "paced": "keras_onebit.models.tracking.network:PacedCoupling",
}
#: What `.keras` files call the classes of the models.
STORED_NAMES = ("keras_onebit>OneBitModel", "keras_onebit>SarModel", "keras_onebit>PictureModel")


def family_for(encoder: str = "bank", has_block: bool = False) -> "type[Family]":
    row = FAMILIES[one_of("encoder", encoder, FAMILIES)]
    return resolve_name(_CAMERA if has_block else row)


def family_of_varying_frames() -> "type[Family]":
    """A bit file names no family, but only one writes frames that vary in size."""
    return family_for("sar")


def paper() -> ModuleType:
    """The paper's equations, which the public layers offer too."""
    return import_module("keras_onebit.models.bank.paper")
