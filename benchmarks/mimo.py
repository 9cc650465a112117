"""A MIMO estimator as a model, beside `solve`: python -m benchmarks.mimo quality|speed [REVISION]

64 antennas and 8 pilots. `speed` also times `solve` at a git revision, if it is given one.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

import keras_onebit as ko
from benchmarks import fields
from keras_onebit.exporting.flatbuffer import litert_runner
from keras_onebit.pairs import joined

ROOT = Path(__file__).resolve().parents[1]
_TIMED_SOLVE = """
import time, numpy as np, keras_onebit as ko
phi, r, thresholds = np.load("problem.npz").values()
options = {"prior": ko.load_prior("prior.npz"), "noise_variance": 0.1}
ko.solve("vamp", phi, r[:8], thresholds, **options)
wall, cpu = time.perf_counter(), time.process_time()
ko.solve("vamp", phi, r, thresholds, **options)
print(len(r) / (time.perf_counter() - wall), len(r) / (time.process_time() - cpu))
"""


def signs(bits):
    return joined(np.unpackbits(bits, axis=1) * 2.0 - 1)


def trained(sensing, prior, examples, noise):
    model = ko.build_model("lg_vamp", sensing=sensing, prior=prior, noise_variance=noise)
    began = time.perf_counter()
    ko.train(model, examples, verbose=False)
    return model, time.perf_counter() - began


def exported(model, folder):
    ko.export(model, folder, "tflite")
    return litert_runner(Path(folder, "decoder.tflite"))


def quality(rng, examples, prior):
    h = fields.channels(rng, 2000)
    arrays = {
        "No thresholds": {"phi": fields.pilots(8)},
        "Random thresholds": fields.with_thresholds(rng),
        "Feedback": fields.with_feedback(),
    }
    print("| Array | SNR | Model | In TFLite | solve | Training, s |")
    for name, sensing in arrays.items():
        for snr in (0, 10, 20):
            noise = 10 ** (-snr / 10)
            model, seconds = trained(sensing, prior, examples, noise)
            bits = model.encode(h, noise_variance=noise)
            problem = sensing["phi"], signs(bits), joined(model.thresholds_for(bits))
            solved = ko.solve("vamp", *problem, prior=prior, noise_variance=noise)
            with tempfile.TemporaryDirectory() as folder:
                estimates = model.decode(bits), joined(exported(model, folder)(bits)), solved
            errors = " | ".join(f"{fields.nmse_db(h, each):.2f}" for each in estimates)
            print(f"| {name} | {snr} | {errors} | {seconds:.0f} |", flush=True)


def speed(rng, examples, prior):
    sensing = fields.with_thresholds(rng)
    model = trained(sensing, prior, examples, 0.1)[0]
    bits = model.encode(fields.channels(rng, 4096), noise_variance=0.1)
    with tempfile.TemporaryDirectory() as folder:
        prior.save(Path(folder, "prior.npz"))
        problem = sensing["phi"], signs(bits[:1024]), sensing["thresholds"]
        np.savez(Path(folder, "problem.npz"), *problem)
        rates = {"solve": solve_rates(folder, ROOT)}
        for revision in sys.argv[2:3]:
            archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(f"{folder}/old", filter="data")
            rates[f"solve at {revision}"] = solve_rates(folder, f"{folder}/old")
        yardstick = list(rates.values())[-1]
        rates["The codec"] = decoder_rates(model.codec().decode, bits)
        rates["decoder.tflite"] = decoder_rates(exported(model, folder), bits[:128])
    print("| | Channels a second | Ratio | Channels a CPU second | Ratio |")
    for name, (wall, cpu) in rates.items():
        cells = wall, wall / yardstick[0], cpu, cpu / yardstick[1]
        print(f"| {name} |", " | ".join(f"{cell:.1f}" for cell in cells), "|")


def solve_rates(folder, package):
    environment = os.environ | {"PYTHONPATH": str(package), "TQDM_DISABLE": "1"}
    command = [sys.executable, "-c", _TIMED_SOLVE]
    return [float(x) for x in subprocess.check_output(command, cwd=folder, env=environment).split()]


def decoder_rates(decode, bits):
    decode(bits)
    rounds = 2**15 // len(bits)
    wall, cpu = time.perf_counter(), time.process_time()
    for _ in range(rounds):
        decode(bits)
    return rounds * len(bits) / np.array([time.perf_counter() - wall, time.process_time() - cpu])


if __name__ == "__main__":
    parts = {"quality": quality, "speed": speed}
    if not sys.argv[1:] or sys.argv[1] not in parts:
        sys.exit(__doc__)
    generator = np.random.default_rng(1)
    channels = fields.channels(generator, 30_000)
    parts[sys.argv[1]](generator, channels, ko.fit_prior(channels))
