"""
An ECG to bits and back
=======================

A paced sensor is one comparator that chooses both its next threshold and its next moment. We take a
real ECG through a shipped model, at one bit a sample, and draw every comparison over the signal.

Run it in a clone, or beside ``ecg.csv``. That is 30 seconds of record 208 of the MIT-BIH Arrhythmia
Database (Moody and Mark 2001, on PhysioNet, ODC-By 1.0), which the model has never seen.
"""

import os

import matplotlib.pyplot as plt
import numpy as np

import keras_onebit as ko

ecg = np.loadtxt("ecg.csv" if os.path.exists("ecg.csv") else "examples/ecg.csv", skiprows=4)  # mV

# %%
# A codec is a model that no longer learns, and needs no TensorFlow. ``compress`` gives the bytes of
# a bit file: the comparator's answers, a header and a checksum.
codec = ko.load_codec("pretrained:ecg-paced-1")
data = codec.compress(ecg, sample_rate=360)
restored = codec.decompress(data)

nmse_db = 10 * np.log10(np.mean((ecg - restored) ** 2) / ecg.var())
print(f"{len(ecg):,} samples became {len(data):,} bytes, and came back at {nmse_db:.1f} dB NMSE.")

# %%
# The sensor works on one frame at a time. Bit i says whether the signal at time i had reached
# threshold i. Both follow from the earlier bits, so neither has to be sent.
frame = ecg[: codec.length]
bits = codec.encode(frame)
times, thresholds = codec.times_for(bits), codec.thresholds_for(bits)
is_set = np.unpackbits(bits).astype(bool)

# %%
# The comparisons crowd on the heartbeats, and are rare on the flat stretches between them.
ms = 1000 / codec.sample_rate
_, panels = plt.subplot_mosaic("AAB;CCB", figsize=(10, 5), layout="constrained")
for panel in panels["A"], panels["B"]:
    panel.plot(ms * np.arange(len(frame)), frame, "black", linewidth=1, label="Signal")
    panel.plot(ms * np.arange(len(frame)), codec.decode(bits), "C2", linewidth=1, label="Decoded")
panels["A"].set(ylabel="mV", title=f"One frame: {codec.length} samples, {codec.bits} bits")
panels["A"].legend(loc="upper right", ncols=2)

panels["C"].sharex(panels["A"])
panels["C"].plot(ms * times[1:], 1 / np.diff(times), ".", markersize=2)
panels["C"].axhline(codec.bits / codec.length, color="grey", label="An even clock")
panels["C"].set(xlabel="Time, ms", ylabel="Comparisons a sample")
panels["C"].set_yscale("log", base=2)
panels["C"].yaxis.set_major_formatter("{x:g}")
panels["C"].legend(loc="lower right")

peak = ms * frame.argmax()
marks = [
    panels["B"].scatter(ms * times[chosen], thresholds[chosen], 14, marker=marker, label=label)
    for chosen, marker, label in [(is_set, "^", "+1: signal above"), (~is_set, "v", "−1: below")]
]
panels["B"].set(xlim=(peak - 60, peak + 90), xlabel="Time, ms", title="The thresholds on one beat")
panels["B"].set_ylim(frame.min(), frame.max() + 0.5)
panels["B"].legend(handles=marks, loc="upper right", fontsize="small")
plt.savefig("ecg.png")
plt.show()
