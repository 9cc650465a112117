"""Which curves each of the paper's figures holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from keras_onebit.decoders import architectures


@dataclass(frozen=True)
class Case:
    """One curve.

    Attributes:
        architecture: of the trained model, or of the one whose classical form is meant.
        classical: the iteration with constants that were tuned on a random Φ.
        borrowed: what that iteration takes from the paper's trained model: "sensing" (Φ and b)
            or the name of a parameter.
        paper: the paper's layers, trained as it describes. Otherwise it is our default model.
        soft: fed the paper's `tanh(50 y)` in place of bits, which no sensor can give.
    """

    architecture: str
    classical: bool = False
    borrowed: str | None = None
    paper: bool = False
    soft: bool = False


class Panel(NamedTuple):
    title: str
    sparsity: int
    measure: str
    cases: Mapping[str, Case]


#: The curves, by the names that the legends show.
_CASES = {
    "RFPI": Case("l_rfpi", classical=True),
    "RFPI, learned Φ": Case("l_rfpi", classical=True, borrowed="sensing"),
    "RFPI, learned τ": Case("l_rfpi", classical=True, borrowed="shrinkage"),
    "L-RFPI": Case("l_rfpi", paper=True),
    "our L-RFPI": Case("l_rfpi"),
    "G-RFPI": Case("lg_rfpi", classical=True),
    "G-RFPI, learned Φ and b": Case("lg_rfpi", classical=True, borrowed="sensing"),
    "LG-RFPI": Case("lg_rfpi", paper=True),
    "our LG-RFPI": Case("lg_rfpi"),
    "BIHT": Case("l_biht", classical=True),
    "BIHT, learned δ": Case("l_biht", classical=True, borrowed="step_size"),
    "BIHT, learned Φ": Case("l_biht", classical=True, borrowed="sensing"),
    "L-BIHT": Case("l_biht", paper=True),
    "our L-BIHT": Case("l_biht"),
    "G-BIHT": Case("lg_biht", classical=True),
    "G-BIHT, learned Φ and b": Case("lg_biht", classical=True, borrowed="sensing"),
    "LG-BIHT": Case("lg_biht", paper=True),
    "our LG-BIHT": Case("lg_biht"),
}


def _panels(measure: str, levels: tuple[int, ...], *labels: str) -> list[Panel]:
    """The same curves at each sparsity level."""
    return [Panel(f"K = {k}", k, measure, {name: _CASES[name] for name in labels}) for k in levels]


def _leak_panel(name: str) -> Panel:
    """Ours: the paper's training on soft outputs and on bits, beside our default model."""
    cases = {
        "paper's training, soft outputs (no sensor)": Case(name, paper=True, soft=True),
        "paper's training, real bits": Case(name, paper=True),
        "our model, real bits": Case(name),
    }
    measure = architectures()[name].measure
    return Panel(f"{name}: {measure}, K = 16", 16, measure, cases)


_RFPI_K, _BIHT_K = (8, 16, 32, 40), (16, 24)
FIGURES = {
    "2_l_rfpi": _panels(
        "direction", _RFPI_K, "RFPI", "RFPI, learned Φ", "RFPI, learned τ", "L-RFPI", "our L-RFPI"
    ),
    "3_lg_rfpi": _panels(
        "amplitude",
        _RFPI_K,
        "G-RFPI",
        "G-RFPI, learned Φ and b",
        "LG-RFPI",
        "RFPI",
        "L-RFPI",
        "our LG-RFPI",
    ),
    "4_lg_rfpi_direction": _panels(
        "direction", (24,), "RFPI", "G-RFPI", "L-RFPI", "LG-RFPI", "our L-RFPI", "our LG-RFPI"
    ),
    "5_l_biht": _panels(
        "direction",
        _BIHT_K,
        "BIHT",
        "BIHT, learned δ",
        "BIHT, learned Φ",
        "L-BIHT",
        "RFPI",
        "our L-BIHT",
    ),
    "6_lg_biht": _panels(
        "amplitude",
        _BIHT_K,
        "G-BIHT",
        "G-BIHT, learned Φ and b",
        "LG-BIHT",
        "G-RFPI",
        "LG-RFPI",
        "our LG-BIHT",
    ),
    "7_lg_biht_direction": _panels(
        "direction", _BIHT_K, "G-BIHT", "LG-BIHT", "LG-RFPI", "L-RFPI", "L-BIHT", "our LG-BIHT"
    ),
    "8_soft_sign_leak": [_leak_panel(name) for name in ("l_rfpi", "lg_rfpi", "l_biht", "lg_biht")],
}
