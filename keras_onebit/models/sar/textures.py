"""Synthetic recordings: noise, bursts, ringing, pulses, tones and steps, in random mixtures."""

import numpy as np


def synthetic_recording(rng: np.random.Generator, size: int) -> np.ndarray:
    """One strong texture and up to two weaker ones, as a noisy converter might record them."""
    signal = _texture(rng, size)
    for _ in range(rng.integers(3)):
        signal += _texture(rng, size) * _log_uniform(rng, 0.01, 1)
    slope = np.diff(signal).std()
    signal += rng.normal(size=size) * slope * _log_uniform(rng, 0.003, 1)
    if rng.random() < 0.15:
        step = slope * _log_uniform(rng, 0.1, 2)
        signal = np.rint(signal / step) * step
    if rng.random() < 0.1:  # a lead that is off, or a converter that saturates
        start = rng.integers(size)
        signal[start : start + int(_log_uniform(rng, 30, size / 4))] = signal[start]
    return signal


def _texture(rng: np.random.Generator, size: int) -> np.ndarray:
    makers = (_noise, _bursts, _ringing, _pulses, _tones, _steps)
    signal = makers[rng.choice(len(makers), p=(0.3, 0.2, 0.15, 0.15, 0.1, 0.1))](rng, size)
    return (signal - signal.mean()) / signal.std()


def _noise(rng: np.random.Generator, size: int) -> np.ndarray:
    return _coloured(rng, rng.normal(size=size))


def _bursts(rng: np.random.Generator, size: int) -> np.ndarray:
    envelope = rng.uniform(0.3, 1.5) * _wander(rng, size, _log_uniform(rng, 50, 2000))
    return _coloured(rng, rng.normal(size=size) * np.exp(envelope))


def _ringing(rng: np.random.Generator, size: int) -> np.ndarray:
    is_hit = np.diff(np.floor(_cycles(rng, size)[0]), prepend=0)
    hits = is_hit * (1 + rng.uniform(0, 0.5) * rng.normal(size=size))
    return _coloured(rng, hits + rng.normal(size=size) * _log_uniform(rng, 0.001, 0.1))


def _pulses(rng: np.random.Generator, size: int) -> np.ndarray:
    """A random shape that nearly repeats."""
    cycles, period = _cycles(rng, size)
    harmonics = np.arange(1, min(period / 2.5, float(rng.integers(3, 41))))
    amplitudes = rng.rayleigh(size=len(harmonics)) * harmonics ** -rng.uniform(0.7, 3)
    phases = 2 * np.pi * (cycles[:, None] * harmonics + rng.random(len(harmonics)))
    envelope = np.exp(rng.uniform(0, 0.4) * _wander(rng, size, 6 * period))
    return np.cos(phases.astype(np.float32)) @ amplitudes * envelope


def _tones(rng: np.random.Generator, size: int) -> np.ndarray:
    signal = np.zeros(size)
    for _ in range(rng.integers(1, 6)):
        phases = np.pi * _log_uniform(rng, 0.005, 1) * np.arange(size) + rng.uniform(0, 2 * np.pi)
        signal += _log_uniform(rng, 0.1, 1) * np.sin(phases)
    return signal


def _steps(rng: np.random.Generator, size: int) -> np.ndarray:
    """Jumps that rise quickly and fade slowly."""
    is_jump = rng.random(size) < 1 / _log_uniform(rng, 80, 3200)
    is_jump[size // 2] = True
    jumps = is_jump * rng.normal(size=size) * rng.lognormal(size=size)
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(size))
    rise, fade = rng.uniform(0, 0.9), 1 - _log_uniform(rng, 1e-4, 0.3)
    return np.fft.irfft(np.fft.rfft(jumps) / (1 - rise * delay) / (1 - fade * delay), size)


def _coloured(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
    """Through a low-pass filter, one with a random response, or one with resonances."""
    frequencies = 2 * np.fft.rfftfreq(len(signal)) + 1e-4
    kind, knots = rng.integers(4), rng.integers(3, 14)
    if kind == 0:
        corner = _log_uniform(rng, 0.002, 0.5)
        decibels = -rng.uniform(5, 40) * np.log10(1 + (frequencies / corner) ** 2)
    elif kind == 1:
        heights = rng.normal(size=knots) * rng.uniform(3, 16)
        decibels = np.interp(frequencies, np.linspace(0, 1, knots), heights)
    elif kind == 2:
        heights = np.cumsum(rng.normal(-1, 1.2, knots)) * rng.uniform(3, 9)
        decibels = np.interp(np.log(frequencies), np.linspace(-7, 0, knots), heights)
    else:
        power = np.full(len(frequencies), 1e-12)
        for centre in rng.random(rng.integers(1, 5)) ** 2:
            distances = (frequencies - centre) / (centre * _log_uniform(rng, 0.01, 0.3) + 1e-3)
            power += _log_uniform(rng, 0.03, 1) / (1 + distances**2) ** rng.integers(1, 4)
        decibels = 10 * np.log10(power)
    return np.fft.irfft(np.fft.rfft(signal) * 10 ** (decibels / 20), len(signal))


def _cycles(rng: np.random.Generator, size: int) -> tuple[np.ndarray, float]:
    """The count of cycles at each sample, for a period that wanders, and that period."""
    period = _log_uniform(rng, 20, 800)
    speeds = np.exp(_log_uniform(rng, 0.003, 0.2) * _wander(rng, size, 5 * period))
    return np.cumsum(speeds / period), period


def _wander(rng: np.random.Generator, size: int, span: float) -> np.ndarray:
    """Noise of unit variance that changes over about `span` samples."""
    response = np.exp(-np.square(np.fft.rfftfreq(size) * min(span, size / 2)))
    signal = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * response, size)
    return (signal - signal.mean()) / signal.std()


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
