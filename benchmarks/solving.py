"""`solve` with operators and priors: python -m benchmarks.solving PART [SEED]

PART is speed, scenes, dense, mimo or photos. Any refusal or warning of the solver ends the run.
"""

import resource
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import keras_onebit as ko
from benchmarks import fields, matrices

PHOTOS = Path(__file__).resolve().parents[2] / "shared" / "data" / "photos"


def speed(rng):
    def seconds(function, *arguments):
        began = time.process_time()
        function(*arguments)
        return time.process_time() - began

    times = {}
    for side in (32, 256, 1024):  # the first run loads TensorFlow
        phi = fields.half_fft(rng, side)
        x, r, thresholds = fields.scene(rng, phi, 0.02)
        times[side] = seconds(ko.solve, "vamp", phi, r, thresholds)
    product = min(seconds(lambda: phi.rmatvec(phi.matvec(x))) for _ in range(5))
    print(f"1,024²: {times[1024]:.1f} CPU s, or {times[1024] / product:.0f} products with Φ and Φᴴ")
    print(f"16 times the size takes {times[1024] / times[256]:.1f} times as long")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def scenes(rng):
    sides = {32: 24, 128: 4, 256: 2, 1024: 1}
    cases = [(fields.half_fft, side, 0.02, count) for side, count in sides.items()]
    cases += [(fields.convolution, 16_384, 0.1, 2), (fields.scrambled_dct, 65_536, 0.03, 2)]
    for make, size, density, count in cases:
        errors = []
        for _ in range(count):
            phi = make(rng, size)
            x, r, thresholds = fields.scene(rng, phi, density)
            found, predicted = ko.solve("vamp", phi, r, thresholds, return_error=True)
            errors.append([np.sum(np.abs(found - x) ** 2), predicted] / np.sum(np.abs(x) ** 2))
        true, predicted = 10 * np.log10(np.mean(errors, axis=0))
        each = 10 * np.log10(errors)[:, 0]
        print(f"{make.__name__} {size}: {true:.1f} dB, predicted {predicted:.1f}", end="; ")
        print(f"{count} scenes from {each.min():.1f} to {each.max():.1f}")


def dense(rng):
    for name in matrices.CASES:
        x, phi, r, thresholds, _ = matrices.case(name, 256, rng.integers(2**31))
        matrix = matrices.nmse_db(x, ko.solve("vamp", phi, r, thresholds))
        # An operator as small as these would be turned into its matrix.
        with mock.patch("keras_onebit.solvers.problem_setup._SMALL", 0):
            operator = matrices.nmse_db(x, ko.solve("vamp", aslinearoperator(phi), r, thresholds))
        print(f"{name}: matrix {matrix:.2f}, operator {operator:.2f}")


def mimo(rng):
    prior, h = ko.fit_prior(fields.channels(rng, 30_000)), fields.channels(rng, 300)
    snrs = (-10, 0, 10, 20, 30)
    print("| Pilots |", " | ".join(f"{snr} dB" for snr in snrs), "|")
    for count in (1, 2, 4, 8, 16):
        phi, cells = fields.pilots(count), []
        for noise in 10 ** (-np.array(snrs) / 10):
            r = fields.bits(h @ phi.T + np.sqrt(noise) * fields.normal(rng, (len(h), len(phi))))
            ours = fields.nmse_db(h, ko.solve("vamp", phi, r, prior=prior, noise_variance=noise))
            rival = fields.nmse_db(h, fields.bussgang_mixture(prior, phi, r, noise))
            cells.append(f"{ours:.1f} ({rival:.1f})")
        print(f"| {count} |", " | ".join(cells), "|", flush=True)


def photos(rng):
    from skimage.restoration import denoise_tv_chambolle

    train, test = (
        {path.stem: np.load(path) / 255 for path in sorted((PHOTOS / part).glob("*.npy"))}
        for part in ("train", "test")
    )
    priors = {
        "patches": ko.fit_prior(list(train.values()), patch=8),
        "total variation": lambda noisy, sigma: list(map(denoise_tv_chambolle, noisy, sigma)),
    }
    for name, x in test.items():
        phi = fields.scrambled_dct(rng, x.size)
        thresholds = phi @ np.full(x.size, 0.5) + 0.1 * rng.normal(size=x.size)
        r = fields.bits(phi @ x.ravel() - thresholds)
        for kind, prior in priors.items():
            found = ko.solve("vamp", phi, r, thresholds, prior=prior, shape=x.shape)
            print(f"{name}, {kind}: {-10 * np.log10(np.mean((found - x) ** 2)):.1f} dB PSNR")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, scenes, dense, mimo, photos)}
    if not sys.argv[1:] or sys.argv[1] not in parts:
        sys.exit(__doc__)
    warnings.simplefilter("error", ko.OneBitWarning)
    parts[sys.argv[1]](np.random.default_rng(int(sys.argv[2]) if sys.argv[2:] else 1))
