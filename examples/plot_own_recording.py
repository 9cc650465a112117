"""
From your own recording to C
============================

We train a sensor and its decoder on one recording, score them on another beside three rivals, and
export the sensor as C. The commands ``onebit train``, ``evaluate`` and ``export`` do the same.

Run it in a clone, or beside ``ecg.csv``, whose two parts stand in for your files. That is record
208 of the MIT-BIH Arrhythmia Database (Moody and Mark 2001, on PhysioNet, ODC-By 1.0). Its 30
seconds are very little to learn from, so give the model minutes of your signal if you can.
"""

import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import keras_onebit as ko

QUICK = os.environ.get("ONEBIT_QUICK") == "1"
STEPS = 1 if QUICK else 40
out = Path(tempfile.mkdtemp(prefix="onebit-"))  # for the model and the C

ecg = np.loadtxt("ecg.csv" if os.path.exists("ecg.csv") else "examples/ecg.csv", skiprows=4)
for name, part in ("day1.csv", ecg[:7200]), ("day2.csv", ecg[7200:]):
    np.savetxt(out / name, part, header="# Sample rate: 360 Hz\necg (mV)", comments="")

# %%
# Put the names of your own files here. They may be in any format that ``onebit inspect`` reads.
day1, day2 = out / "day1.csv", out / "day2.csv"

# %%
# A SAR sensor is one comparator that compares each sample for as long as that pays. Training starts
# from ``pretrained:universal``. It holds out a tenth of the file, and keeps what does best there.
model = ko.build_model("lg_net", encoder="sar")
history = ko.train(model, day1, steps=STEPS, verbose=False)
model.save(out / "model.keras")

# %%
# The rivals get as many bits, and are tuned on the very file that they are scored on.
scores = ko.evaluate(model, day2, bits_per_sample=2, rivals=True)

# %%
# The export compiles the C, and checks that it gives the same bits as Python.
report = ko.export(model, out / "firmware", "c", data=day2)
print(f"Wrote {', '.join(report['files'])} to {report['path']}.")
print("The share of bits that agree:", report["check"]["bit_agreement"])

# %%
# The second file ends in noise that the first does not have. The sensor spends its bits there.
bars = {
    "This model\n(a sample-and-hold, a comparator and a DAC)": scores,
    "Delta modulation\n(a comparator and a DAC)": scores["rivals"]["delta_modulation"],
    "Level crossing\n(a timer and an entropy coder too)": scores["rivals"]["level_crossing"],
    "DCT\n(an ADC and a processor)": scores["rivals"]["transform_coding"],
}
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.plot(range(1, len(history) + 1), [entry["validation_db"] for entry in history], ".-")
left.set(xlabel="Round", ylabel="NMSE, dB", title="Training: the held-out tenth")
left.locator_params(integer=True)
errors = [score["nmse_db"] for score in bars.values()]
drawn = right.barh(list(bars), errors, color=["C0", "silver", "silver", "silver"])
right.bar_label(drawn, fmt="%.1f", label_type="center")
right.set(xlabel="NMSE, dB (longer is better)", title="The second file, at 2 bits a sample")
right.invert_yaxis()
plt.savefig("own_recording.png")
plt.show()
