"""A network of one hidden layer that learns in NumPy. The rule's and its critic's are such."""

import numpy as np

_WHITENING_EVERY = 10
_FEWEST_ACTIVE, _BALANCE = 0.15, 20


class Perceptron:
    """The first row of each of the two `layers` holds its biases."""

    def __init__(self, layers: list[np.ndarray]) -> None:
        self.layers = [layer.astype(np.float32) for layer in layers]
        self._means = [np.zeros_like(layer) for layer in self.layers]
        self._squares = [np.full_like(layer, 1e-2) for layer in self.layers]
        self._covariances = [np.zeros((len(layer), len(layer))) for layer in self.layers]
        self._steps = 0

    @classmethod
    def silent(
        cls, rng: np.random.Generator, inputs: int, units: int, outputs: int
    ) -> "Perceptron":
        """A random one, whose outputs start at zero."""
        hidden = np.vstack([np.full(units, 0.1), rng.normal(0, 0.2, (inputs, units))])
        return cls([hidden, np.zeros((1 + units, outputs))])

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        hidden, output = self.layers
        units = inputs @ hidden[1:]
        units += hidden[0]
        self._inputs, self._units = inputs, np.maximum(units, 0, out=units)
        return units @ output[1:] + output[0]

    def balance(self, active_share: float, rate: float) -> None:
        """Move the biases so that no unit rests for good, and few enough are active at once."""
        shares = np.mean(self._units[::16] > 0, axis=0)
        excess = max(shares.mean() - active_share, 0)
        self.layers[0][0] += _BALANCE * rate * (np.maximum(_FEWEST_ACTIVE - shares, 0) - excess)

    def descend(self, gradient: np.ndarray, rate: float, every: int = 1) -> None:
        """A step of Adam, given the gradient at the last call's outputs, from `every`-th row.

        The inputs are strongly correlated, so each layer's step is taken in whitened ones.
        """
        seen = [self._inputs[::every], self._units[::every]]
        at_outputs = gradient[::every] / np.float32(len(seen[0]))
        at_units = at_outputs @ self.layers[1][1:].T
        at_units *= seen[1] > 0
        if self._steps % _WHITENING_EVERY == 0:
            self._whitening = [self._whitened(index, each) for index, each in enumerate(seen)]
        self._steps += 1
        ones = np.ones(len(at_outputs), np.float32)
        for index, back in enumerate((at_units, at_outputs)):
            whitening, mean, square = (
                self._whitening[index],
                self._means[index],
                self._squares[index],
            )
            slope = whitening @ np.vstack([ones @ back, seen[index].T @ back])
            mean += 0.1 * (slope - mean)
            square += 0.02 * (slope * slope - square)
            self.layers[index] -= rate * whitening @ (mean / (np.sqrt(square) + 1e-6))

    def _whitened(self, index: int, inputs: np.ndarray) -> np.ndarray:
        rows = np.pad(inputs[::7], [(0, 0), (1, 0)], constant_values=1)
        covariance = self._covariances[index]
        covariance += (0.1 if self._steps else 1) * (rows.T @ rows / len(rows) - covariance)
        variances, axes = np.linalg.eigh(covariance)
        return (axes / np.sqrt(variances + 0.01 * variances.mean()) @ axes.T).astype(np.float32)
