"""Problems from radar, imaging and MIMO, and the estimator that MIMO papers compare with."""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator
from scipy.special import softmax


def normal(rng, shape, is_complex=True):
    """Of unit variance."""
    values = rng.normal(size=(2, *np.atleast_1d(shape)))
    return (values[0] + 1j * values[1]) / np.sqrt(2) if is_complex else values[0]


def bits(y):
    if np.iscomplexobj(y):
        return bits(y.real) + 1j * bits(y.imag)
    return np.where(y >= 0, 1.0, -1.0)


def nmse_db(x, estimates):
    """Of all signals together, as MIMO papers have it."""
    return float(20 * np.log10(np.linalg.norm(estimates - x) / np.linalg.norm(x)))


def half_fft(rng, side):
    """A random half of a square scene's Fourier coefficients."""
    kept = np.flatnonzero(rng.random(side**2) < 0.5)

    def forward(x):
        return fft.fft2(x.reshape(side, side), norm="ortho").ravel()[kept]

    def adjoint(y):
        spectrum = np.zeros(side**2, complex)
        spectrum[kept] = y.ravel()
        return fft.ifft2(spectrum.reshape(side, side), norm="ortho").ravel()

    return LinearOperator((len(kept), side**2), forward, adjoint, dtype=complex)


def scrambled_dct(rng, length):
    flips = rng.choice([-1.0, 1.0], length)
    return LinearOperator(
        (length, length),
        lambda x: fft.dct(flips * x.ravel(), norm="ortho"),
        lambda y: flips * fft.idct(y.ravel(), norm="ortho"),
        dtype=float,
    )


def convolution(rng, length):
    """With 512 taps of smoothed noise, at four measurements for each entry."""
    pulse = np.convolve(rng.normal(size=512), np.hanning(9), "same")
    response = fft.rfft(2 * pulse / np.linalg.norm(pulse), 4 * length)
    return LinearOperator(
        (4 * length, length),
        lambda x: fft.irfft(fft.rfft(np.kron(x.ravel(), [1, 0, 0, 0])) * response),
        lambda y: fft.irfft(fft.rfft(y.ravel()) * response.conj())[::4],
        dtype=float,
    )


def scene(rng, phi, density, noise=0.01):
    """A sparse signal of unit power, its bits, and their thresholds."""
    (m, n), is_complex = phi.shape, np.iscomplexobj(phi)
    x = normal(rng, n, is_complex) * (rng.random(n) < density) / np.sqrt(density)
    thresholds = 0.4 * normal(rng, m, is_complex)
    return x, bits(phi @ x + np.sqrt(noise) * normal(rng, m, is_complex) - thresholds), thresholds


def channels(rng, count, antennas=64, paths=100):
    """A half-wavelength linear array behind one Laplace cluster of 2° spread, of unit power."""
    degrees = rng.uniform(-90, 90, (count, 1)) + rng.laplace(0, np.sqrt(2), (count, paths))
    turn, waves = np.exp(1j * np.pi * np.sin(np.radians(degrees))), normal(rng, (count, paths))
    columns = []
    for _ in range(antennas):
        columns.append(waves.sum(axis=1))
        waves *= turn
    return np.stack(columns, axis=1) / np.sqrt(paths)


def pilots(count, antennas=64):
    """Of amplitudes from 0.5 to 1 and phases within a quadrant, scaled to unit power."""
    symbols = np.linspace(0.5, 1, count) * 1j ** (np.arange(count) / count)
    return np.kron(symbols[:, None] / np.sqrt(np.mean(np.abs(symbols) ** 2)), np.eye(antennas))


def with_thresholds(rng, count=8, antennas=64):
    """Pilots of one size within a quadrant, and random thresholds as large as the channel."""
    phi = np.kron(1j ** (np.arange(count)[:, None] / count), np.eye(antennas))
    return {"phi": phi, "thresholds": normal(rng, len(phi))}


def with_feedback(count=8, antennas=64):
    """Each antenna's threshold closes in on its channel, in steps that shrink pilot by pilot."""
    order = np.arange(count)
    turns = 1j ** (order / count)
    symbols = turns * 1.1**order / np.sqrt(np.mean(1.21**order))
    feedback = np.tril(np.outer(symbols, 0.75 * 0.65**order / turns), -1)
    arrays = {"phi": symbols[:, None], "feedback": feedback}
    return {name: np.kron(array, np.eye(antennas)) for name, array in arrays.items()}


def bussgang_mixture(prior, phi, r, noise):
    """Bussgang's linear estimator for each component, taken with zero mean (Fesl et al.)."""
    estimates, scores = [], []
    for weight, mean, covariance in zip(prior.weights, prior.means, prior.covariances, strict=True):
        cross = phi @ (covariance + np.outer(mean, mean.conj()))
        analogue = cross @ phi.conj().T + noise * np.eye(len(phi))
        scale = analogue.diagonal().real[:, None] ** -0.5
        parts = (scale * analogue * scale.T).view(float).clip(-1, 1)
        covariance = (4 / np.pi * np.arcsin(parts)).view(complex)
        whitened = np.linalg.solve(covariance, r.T).T
        estimates.append(whitened @ (2 / np.sqrt(np.pi) * scale * cross).conj())
        misfit = np.sum(r.conj() * whitened, axis=1).real
        scores.append(np.log(weight) - misfit - np.linalg.slogdet(covariance)[1])
    return np.einsum("kb,kbn->bn", softmax(scores, axis=0), estimates)
