"""Learning from recorded bits alone: python -m benchmarks.calibration PART [SEED]

PART is sparse, feedback, priors, both, photos or speed. The figures are NMSE in dB, or PSNR, on
other signals than the recorded ones.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator
from scipy.special import log_ndtr

import keras_onebit as ko
from benchmarks import fields, matrices, recordings
from benchmarks.solving import PHOTOS
from keras_onebit.cli import main
from keras_onebit.signals.synthetic import sparse_signals
from keras_onebit.solvers import any_matrix
from keras_onebit.solvers.problem_setup import set_up

LENGTH, BITS, NON_ZEROS = 128, 512, 16
TESTED, BANKS = 2000, 5


def drawing(rng):
    """Φx has a deviation of 1."""
    phi = rng.normal(size=(BITS, LENGTH)) / NON_ZEROS**0.5
    return {"phi": phi, "thresholds": 0.4 * rng.normal(size=BITS)}


def built(rng, drawn, offsets=0.0, entries=0.0, gains=0.0):
    """The errors are normal, and relative to the deviation of Φx and to the RMS of Φ."""
    phi, is_complex = drawn["phi"], np.iscomplexobj(drawn["phi"])
    phi = phi + entries * phi.std() * fields.normal(rng, phi.shape, is_complex)
    thresholds = drawn["thresholds"] + offsets * fields.normal(rng, len(phi), is_complex)
    return {"phi": phi * (1 + gains * rng.normal(size=phi.shape[1])), "thresholds": thresholds}


def sense(x, phi, thresholds, noise=0.0):
    return fields.bits(x @ phi.T - thresholds + noise)


def signals(rng, count):
    return sparse_signals(rng, count, LENGTH, [NON_ZEROS])


def by_firing_rates(r, phi, thresholds):
    """The simple rival: solve, and let each comparator fire as often as it did. Three times."""
    for _ in range(3):
        measured = ko.solve("vamp", phi, r, thresholds) @ phi.T
        shares = np.mean(r < 0, axis=0)
        moved = np.array(list(map(np.quantile, measured.T, shares)))
        thresholds = moved * (thresholds @ thresholds) / (thresholds @ moved)
    return {"phi": phi, "thresholds": thresholds}


def by_probit(r, x, phi, thresholds):
    """The simple rival for known inputs: a probit regression for each row, around the drawing."""
    inputs = np.hstack([x, -np.ones((len(x), 1))]) * np.append(np.full(LENGTH, phi.std()), 1)
    margins, split = x @ phi.T - thresholds, len(x) * 4 // 5

    def fit(frames, ratio):
        def loss(errors):
            errors = errors.reshape(LENGTH + 1, BITS)
            c = r[frames] * (margins[frames] + inputs[frames] @ errors) / ratio[0]
            logs = log_ndtr(c)
            slopes = r[frames] * np.exp(-c * c / 2 - logs) / (2 * np.pi) ** 0.5 / ratio[0]
            penalty = errors / ratio[1] ** 2
            return np.sum(penalty * errors) / 2 - logs.sum(), (
                penalty - inputs[frames].T @ slopes
            ).ravel()

        start = np.zeros((LENGTH + 1) * BITS)
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 60})
        return found.x.reshape(LENGTH + 1, BITS)

    def wrong(ratio):
        predicted = margins[split:] + inputs[split:] @ fit(slice(split), ratio)
        return np.mean(predicted * r[split:] < 0)

    errors = fit(slice(None), min([(0.1, 0.2), (0.05, 0.2), (0.025, 0.2), (0.05, 0.1)], key=wrong))
    return {"phi": phi + phi.std() * errors[:-1].T, "thresholds": thresholds + errors[-1]}


def sparse(rng):
    cases = {
        "Offsets of 0.3": (4000, {"offsets": 0.3}),
        "Offsets of 0.2, entries 20%": (20_000, {"offsets": 0.2, "entries": 0.2}),
        "None": (4000, {}),
        "Known: offsets of 0.2, gains 10%": (2000, {"offsets": 0.2, "gains": 0.1}),
        "Known: and entries 20%": (2000, {"offsets": 0.2, "entries": 0.2, "gains": 0.1}),
        "Known: the same": (8000, {"offsets": 0.2, "entries": 0.2, "gains": 0.1}),
    }
    print("| Faults | Frames | Drawn | Rival | Calibrated | True | Loss | At the best gain |")
    for name, (frames, faults) in cases.items():
        rows = []
        for _ in range(BANKS):
            real = built(rng, drawn := drawing(rng), **faults)
            x, test = signals(rng, frames), signals(rng, TESTED)
            r, is_known = sense(x, **real), name.startswith("Known")
            found = ko.calibrate(r=r, **drawn, signals=x if is_known else None)
            rival = by_probit(r, x, **drawn) if is_known else by_firing_rates(r[:4000], **drawn)
            answers = [
                ko.solve("vamp", r=sense(test, **real), **each)
                for each in (drawn, rival, found, real)
            ]
            answers.append(answers[2] * np.sum(answers[2] * test) / np.sum(answers[2] ** 2))
            rows.append([matrices.nmse_db(test, each) for each in answers])
        rows = np.array(rows)
        means = " | ".join(f"{mean:.1f}" for mean in rows.mean(axis=0)[:4])
        losses = (np.sort(rows[:, column] - rows[:, 3]).round(2) for column in (2, 4))
        print(f"| {name} | {frames:,} | {means} |", " | ".join(map(str, losses)), "|", flush=True)


def feedback(rng):
    with tempfile.TemporaryDirectory() as folder:
        run, raw, device = (Path(folder, name) for name in ("run", "day.bin", "device"))
        main(["train", "--arch", "lg_amp", "--stages", "4", "--out", str(run)])
        model = ko.load_model(run)
        phi, drawn = model.sensing_matrix, model.thresholds
        x, test = signals(rng, 4000), signals(rng, TESTED)
        offsets = 0.05 * (x @ phi.T).std() * rng.normal(size=BITS)

        def told(thresholds):
            arrays = {"phi": phi, "thresholds": thresholds, "feedback": model.feedback}
            fixed = ko.build_model("lg_amp", sensing=arrays)
            for part in ("start", "decoder"):
                getattr(fixed, part).set_weights(getattr(model, part).get_weights())
            return fixed

        real = told(drawn + offsets)
        real.encode(x).tofile(raw)
        main(["calibrate", str(run), str(raw), "--raw", "-o", str(device)])
        r = np.unpackbits(real.encode(x), axis=1) * 2.0 - 1
        rival = drawn
        for _ in range(3):
            margins = told(rival).decode(real.encode(x)) @ phi.T - r @ model.feedback.T
            rival = np.array(list(map(np.quantile, margins.T, np.mean(r < 0, axis=0))))
        decoders = {
            "drawn": model,
            "rival": told(rival),
            "calibrated": ko.load_model(device),
            "told": real,
        }
        for name, decoder in decoders.items():
            print(f"{name}: {matrices.nmse_db(test, decoder.decode(real.encode(test))):.2f}")


def ecg_frames(rng, folder, count):
    """Without their means. The first 100,000 samples of each record were for validation."""
    records = recordings.read(*sorted((PHOTOS.parent / folder).glob("*.hea")))
    windows = [sliding_window_view(record[100_000:], LENGTH) for record in records]
    chosen = [windows[index] for index in rng.integers(len(windows), size=count)]
    x = np.array([each[rng.integers(len(each))] for each in chosen])
    return (x - x.mean(axis=1, keepdims=True)) / 0.35


def in_basis(basis, r, phi, thresholds, **options):
    """The answer under the sparse prior, for coefficients of the rows of `basis`."""
    return ko.solve("vamp", phi @ basis.T, r, thresholds, **options) @ basis


def beams(oversampling):
    return fft.fft(np.eye(64 * oversampling))[:, :64] / 8


def mimo_bits(rng, h, sensing):
    return sense(h, **sensing, noise=0.1**0.5 * fields.normal(rng, (len(h), BITS)))


def priors(rng):
    sensing, h, test = (
        fields.with_thresholds(rng),
        fields.channels(rng, 20_000),
        fields.channels(rng, TESTED),
    )
    r, known = mimo_bits(rng, test, sensing), {"noise_variance": 0.1}
    learned = ko.fit_prior(bits=mimo_bits(rng, h, sensing), sensing=sensing, **known)
    answers = {f"DFT × {k}": in_basis(beams(k), r, **sensing, **known) for k in (1, 2, 4)}
    for name, prior in {"bits": learned, "clean": ko.fit_prior(h)}.items():
        answers[name] = ko.solve("vamp", r=r, **sensing, prior=prior, **known)
    print("MIMO:", {name: round(fields.nmse_db(test, x), 2) for name, x in answers.items()})

    x, test = ecg_frames(rng, "mitdb-train", 12_000), ecg_frames(rng, "mitdb", TESTED)
    sensing = {
        "phi": rng.normal(size=(BITS, LENGTH)) / LENGTH**0.5,
        "thresholds": 0.6 * rng.normal(size=BITS),
    }
    r, learned = sense(test, **sensing), ko.fit_prior(bits=sense(x, **sensing), sensing=sensing)
    answers = {"DCT": in_basis(fft.dct(np.eye(LENGTH), norm="ortho").T, r, **sensing)}
    for weight in (2.7, 3.8, 5.4, 7.6):  # a rival is scored also where `solve` would refuse
        setup = set_up(r=r, **sensing, prior=sliding_dct(weight, 16))
        answers[f"sliding DCT {weight}"] = any_matrix.unchecked(setup)
    for name, prior in {"bits": learned, "clean": ko.fit_prior(x)}.items():
        answers[name] = ko.solve("vamp", r=r, **sensing, prior=prior)
    for name, found in answers.items():
        print(
            f"ECG, {name}: {fields.nmse_db(test, found):.2f}; "
            f"by frame {matrices.nmse_db(test, found):.2f}"
        )


def both(rng):
    """Faulty comparators and an unknown prior together."""
    drawn, known = fields.with_thresholds(rng), {"noise_variance": 0.1}
    h, test = fields.channels(rng, 20_000), fields.channels(rng, TESTED)
    clean = ko.fit_prior(h)
    for entries in (0, 0.2):
        real = built(rng, drawn, offsets=0.3, entries=entries)
        recorded, r = mimo_bits(rng, h, real), mimo_bits(rng, test, real)
        first = ko.fit_prior(bits=recorded, sensing=drawn, **known)
        found = ko.calibrate(r=recorded, **drawn, prior=first.centred(), **known)
        pairs = {
            "Drawn, and a prior": (drawn, first),
            "Calibrated, and a prior": (found, ko.fit_prior(bits=recorded, sensing=found, **known)),
            "The truth, and a clean prior": (real, clean),
        }
        answers = {
            name: ko.solve("vamp", r=r, **sensing, prior=prior, **known)
            for name, (sensing, prior) in pairs.items()
        }
        for name, sensing in {"Drawn": drawn, "Calibrated": found}.items():
            answers[f"{name}, DFT × 4"] = in_basis(beams(4), r, **sensing, **known)
        for name, answer in answers.items():
            print(f"Entries {entries}. {name}: {fields.nmse_db(test, answer):.2f}", flush=True)


def sliding_dct(weight, side=8):
    """A denoiser that cuts off the small DCT coefficients of all windows, in a stride of 2."""

    def denoise(noisy, sigma):
        axes = tuple(range(1, noisy.ndim))
        padded = np.pad(noisy, [(0, 0), *[(2 * side, 2 * side)] * len(axes)], "reflect")
        shifts, total = list(np.ndindex((side // 2,) * len(axes))), 0
        for shift in 2 * np.array(shifts):
            rolled = np.roll(padded, shift, axes)
            blocks = rolled.reshape(
                len(noisy), *[n for size in padded.shape[1:] for n in (size // side, side)]
            )
            inner = tuple(2 * axis for axis in axes)
            c = fft.dctn(blocks, axes=inner, norm="ortho")
            # The garrote, which is continuous, and leaves large values as they are.
            kept = (
                1 - (weight * sigma.reshape(-1, *[1] * (c.ndim - 1)) / 2) ** 2 / (c**2 + 1e-30)
            ).clip(0)
            kept[(slice(None), *[slice(None), 0] * len(axes))] = 1
            back = fft.idctn(c * kept, axes=inner, norm="ortho").reshape(padded.shape)
            total = total + np.roll(back, -shift, axes)
        return total[(slice(None), *[slice(2 * side, -2 * side)] * len(axes))] / len(shifts)

    return denoise


def photos(rng):
    """Half a bit for each pixel. The rivals' weights are tuned on the clean training pictures."""
    from skimage.restoration import denoise_tv_chambolle

    train, test = (
        np.array([np.load(path) / 255 for path in sorted((PHOTOS / part).glob("*.npy"))])
        for part in ("train", "test")
    )
    shape, pixels = train.shape[1:], train[0].size
    whole, kept = fields.scrambled_dct(rng, pixels), np.sort(rng.permutation(pixels)[: pixels // 2])
    phi = LinearOperator(
        (len(kept), pixels),
        lambda x: whole.matvec(x)[kept],
        lambda y: whole.rmatvec(np.bincount(kept, y.ravel(), pixels)),
        dtype=float,
    )
    thresholds = phi @ np.full(pixels, 0.5) + 0.1 * rng.normal(size=len(kept))

    def bits_of(pictures):
        return np.array([fields.bits(phi @ x.ravel() - thresholds) for x in pictures])

    def psnr(prior, pictures):
        r = bits_of(pictures)
        if callable(prior):  # a rival is scored also where `solve` would refuse
            setup = set_up(phi, r, thresholds, None, prior, shape, matrix_free=True)
            found = any_matrix.unchecked(setup).reshape(pictures.shape)
        else:
            found = ko.solve("vamp", phi, r, thresholds, prior=prior, shape=shape)
        return -10 * np.log10(np.mean((found - pictures) ** 2, axis=(1, 2)))

    def total_variation(weight):
        return lambda noisy, sigma: list(map(denoise_tv_chambolle, noisy, weight * sigma))

    for name, (make, weights) in {
        "Total variation": (total_variation, (0.35, 0.5, 0.7, 1)),
        "Sliding DCT": (sliding_dct, (2.7, 3.8, 5.4)),
    }.items():
        weight = max(weights, key=lambda weight: psnr(make(weight), train).mean())
        print(f"{name} with the weight {weight}:", psnr(make(weight), test).round(2), flush=True)
    sensing = {"phi": phi, "thresholds": thresholds}
    for name, pictures in {"training": train, "test": test}.items():
        learned = ko.fit_prior(bits=bits_of(pictures), sensing=sensing, patch=8, shape=shape)
        print(f"From the {name} pictures' bits:", psnr(learned, test).round(2), flush=True)
    print("From clean pictures:", psnr(ko.fit_prior(train, patch=8), test).round(2))


def speed(rng):
    def seconds(function, *arguments, **options):
        began = time.perf_counter()
        function(*arguments, **options)
        return time.perf_counter() - began

    real = built(rng, drawn := drawing(rng), offsets=0.2, entries=0.2)
    r = np.vstack([sense(signals(rng, 2000), **real).astype(np.int8) for _ in range(100)])
    ko.calibrate(r=r[:500], **drawn)  # which loads TensorFlow
    solving = seconds(ko.solve, "vamp", r=r[:20_000], **drawn)
    few, many = (seconds(ko.calibrate, r=r[:count], **drawn) for count in (20_000, 200_000))
    print(f"20,000 frames: {few:.1f} s, or {few / solving:.2f} times as long as solve")
    print(f"Ten times the frames take {many / few:.1f} times as long")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sparse, feedback, priors, both, photos, speed)}
    if not sys.argv[1:] or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](np.random.default_rng(int(sys.argv[2]) if sys.argv[2:] else 2027))
