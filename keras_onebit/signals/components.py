"""A Gaussian mixture in the form that VAMP runs and that a model stores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from keras_onebit import pairs

_ARRAYS = ("chances", "means", "axes", "variances", "floors")
#: The share by which an estimate's squared error may grow when the weak axes are merged.
_MOST_LOSS = 0.01


@dataclass(frozen=True, eq=False)
class Components:
    """Gaussians for real signals of zero mean and unit variance, each by its principal axes.

    Attributes:
        chances: each one's probability, (count,).
        means: (count, length).
        axes: orthonormal, (count, rank, length).
        variances: along each axis, in falling order, (count, rank).
        floors: the variance in every direction off the axes, (count,).
        paired: whether signals and axes are complex ones, split. An axis times j is then one too.
    """

    chances: np.ndarray
    means: np.ndarray
    axes: np.ndarray
    variances: np.ndarray
    floors: np.ndarray
    paired: bool

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], paired: bool) -> "Components":
        return cls(**{name: arrays[name].astype(float) for name in _ARRAYS}, paired=paired)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _ARRAYS}

    def rank_for(self, noise: float) -> int:
        """The fewest axes that denoise about as well as all, in `noise` or in stronger noise.

        This and `truncated` need components that still have all their axes.
        """
        noises = max(noise, 1e-9) * 4.0 ** np.arange(16)[:, None, None]
        gains = self.variances / (self.variances + noises)
        least = (gains * noises).sum(axis=-1) @ self.chances
        for rank in range(1, self.variances.shape[1]):
            weak = self.variances[:, rank:]
            floors = weak.mean(axis=1, keepdims=True)
            excess = (weak + noises) * np.square(floors / (floors + noises) - gains[..., rank:])
            if (excess.sum(axis=-1) @ self.chances <= _MOST_LOSS * least).all():
                return rank
        return self.variances.shape[1]

    def truncated(self, rank: int) -> "Components":
        """With the weaker axes merged into the floor."""
        weak = self.variances[:, rank:]
        floors = weak.mean(axis=1) if weak.size else self.floors
        axes, variances = self.axes[:, :rank], self.variances[:, :rank]
        return replace(self, axes=axes, variances=variances, floors=floors)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Random signals, (count, length)."""
        labels = rng.choice(len(self.chances), count, p=self.chances / self.chances.sum())
        signals = rng.normal(size=(count, self.means.shape[1]))
        for label in np.unique(labels):
            white = signals[labels == label]
            signals[labels == label] = self.means[label] + self._coloured(label, white)
        return signals

    def covariances(self) -> np.ndarray:
        """(count, length, length)."""
        white = np.eye(self.means.shape[1])
        roots = np.array([self._coloured(label, white) for label in range(len(self.chances))])
        return roots @ roots

    def _coloured(self, label: int, white: np.ndarray) -> np.ndarray:
        """`white` times the root of a component's covariance."""
        axes, floor = self.axes[label], self.floors[label] ** 0.5
        extra = np.sqrt(self.variances[label]) - floor
        if self.paired:
            axes, extra = np.vstack([axes, pairs.split(1j * pairs.joined(axes))]), np.tile(extra, 2)
        return floor * white + (white @ axes.T * extra) @ axes
