"""Which curves each of the paper's figures holds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from keras_onebit.architectures import ARCHITECTURES


@dataclass(frozen=True)
class Case:
    """One curve.

    Attributes:
        architecture: of the trained model, or of the one whose classical form is meant.
        classical: the iteration with constants that were tuned on a random Φ.
        borrowed: what that iteration takes from the trained model: "sensing" (Φ and b) or the
            name of a parameter.
        paper: trained as the paper describes.
        soft: fed the paper's `tanh(50 y)` in place of bits, which no sensor can give.
    """

    architecture: str
    classical: bool = False
    borrowed: str | None = None
    paper: bool = False
    soft: bool = False


#: The title, K, the measure and the curves.
Panel = tuple[str, int, str, Mapping[str, Case]]


@dataclass(frozen=True)
class Figure:
    """The same cases at each sparsity level."""

    name: str
    measure: str
    levels: tuple[int, ...]
    cases: Mapping[str, Case]

    def panels(self) -> Iterator[Panel]:
        return ((f"K = {k}", k, self.measure, self.cases) for k in self.levels)


@dataclass(frozen=True)
class LeakFigure:
    """Ours: for each model, the paper's training on soft outputs and on bits, and the default."""

    name: str
    architectures: tuple[str, ...]
    level: int
    measure: str = ""  # each panel has its own

    def panels(self) -> Iterator[Panel]:
        for name in self.architectures:
            cases = {
                "paper's training, soft outputs (no sensor)": Case(name, paper=True, soft=True),
                "paper's training, real bits": Case(name, paper=True),
                "default training, real bits": Case(name),
            }
            measure = ARCHITECTURES[name].measure
            yield f"{name}: {measure}, K = {self.level}", self.level, measure, cases


def _tuned(architecture: str, borrowed: str | None = None) -> Case:
    return Case(architecture, classical=True, borrowed=borrowed)


_RFPI = {"RFPI": _tuned("l_rfpi")}
_G_RFPI = {"G-RFPI": _tuned("lg_rfpi")}
_BIHT = {"BIHT": _tuned("l_biht")}
_G_BIHT = {"G-BIHT": _tuned("lg_biht")}
_L_RFPI = {"L-RFPI": Case("l_rfpi")}
_LG_RFPI = {"LG-RFPI": Case("lg_rfpi")}
_L_BIHT = {"L-BIHT": Case("l_biht")}
_LG_BIHT = {"LG-BIHT": Case("lg_biht")}

FIGURES: tuple[Figure | LeakFigure, ...] = (
    Figure(
        "2_l_rfpi",
        "direction",
        (8, 16, 32, 40),
        {
            **_RFPI,
            "RFPI, learned Φ": _tuned("l_rfpi", "sensing"),
            "RFPI, learned τ": _tuned("l_rfpi", "shrinkage"),
            **_L_RFPI,
        },
    ),
    Figure(
        "3_lg_rfpi",
        "amplitude",
        (8, 16, 32, 40),
        {
            **_G_RFPI,
            "G-RFPI, learned Φ and b": _tuned("lg_rfpi", "sensing"),
            **(_LG_RFPI | _RFPI | _L_RFPI),
        },
    ),
    Figure("4_lg_rfpi_direction", "direction", (24,), _RFPI | _G_RFPI | _L_RFPI | _LG_RFPI),
    Figure(
        "5_l_biht",
        "direction",
        (16, 24),
        {
            **_BIHT,
            "BIHT, learned δ": _tuned("l_biht", "step_size"),
            "BIHT, learned Φ": _tuned("l_biht", "sensing"),
            **(_L_BIHT | _RFPI),
        },
    ),
    Figure(
        "6_lg_biht",
        "amplitude",
        (16, 24),
        {
            **_G_BIHT,
            "G-BIHT, learned Φ and b": _tuned("lg_biht", "sensing"),
            **(_LG_BIHT | _G_RFPI | _LG_RFPI),
        },
    ),
    Figure(
        "7_lg_biht_direction",
        "direction",
        (16, 24),
        _G_BIHT | _LG_BIHT | _LG_RFPI | _L_RFPI | _L_BIHT,
    ),
    LeakFigure("8_soft_sign_leak", ("l_rfpi", "lg_rfpi", "l_biht", "lg_biht"), 16),
)
