"""
Learn a one-bit camera
======================

We learn one bank of comparators for blocks of 16 × 16 pixels, at one bit a pixel, and a decoder
that sees across the blocks. A picture that training never saw then goes through the bytes of a bit
file. The commands ``onebit train``, ``encode`` and ``decode`` do the same.

Train on your own pictures: ``python plot_camera.py FOLDER``. Ours come with scikit-image
(``pip install scikit-image``). The one that is shown is its ``camera``, by Lav Varshney.
"""

import os
import sys

import matplotlib.pyplot as plt
from skimage import data

import keras_onebit as ko

QUICK = os.environ.get("ONEBIT_QUICK") == "1"
BLOCK, LAYERS, STEPS = (8, 1, 1) if QUICK else (16, 6, 30)

# %%
# The pictures may differ in size, and each plane of a colour picture counts as a grey one.
names = "astronaut", "rocket", "coins", "chelsea", "coffee", "brick", "grass", "gravel"
pictures = sys.argv[1:] or [getattr(data, name)() for name in names]

model = ko.build_model("lg_net", block=BLOCK, layers=LAYERS)
ko.train(model, pictures, steps=STEPS, verbose=False)  # the default, 200 steps, is better

# %%
# The codec takes a picture of any size, and gives it back in its own shape and type.
codec, picture = model.codec(), data.camera()
content = codec.compress(picture)
restored = codec.decompress(content)
print(f"{picture.size:,} pixels became {len(content):,} bytes.")

# %%
# The rivals get as many bits. JPEG wins, but it needs an ordinary camera and a processor.
scores = ko.evaluate(codec, picture, rivals=True)
for name, figures in {"one-bit camera": scores, **scores["rivals"]}.items():
    print(f"{name:16} PSNR {figures['psnr_db']:.1f} dB, SSIM {figures['ssim']:.3f}")

# %%
# Each row of Φ is a pattern that one comparator sums the block with. The first stages find the
# block's coarse shape, and the later ones ask for ever finer detail.
figure = plt.figure(figsize=(12, 4.4), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(2, 1))
titles = "Original", f"From the bits: {scores['psnr_db']:.1f} dB PSNR"
for panel, title, shown in zip(left.subplots(1, 2), titles, (picture, restored), strict=True):
    panel.imshow(shown[60:316, 140:396], cmap="gray", vmin=0, vmax=255)
    panel.set(title=title, xticks=[], yticks=[])

rows = model.sensing_matrix[:: model.bits // 64].reshape(64, BLOCK, BLOCK)
right.suptitle(f"64 of the {model.bits} rows of Φ, in the order of firing")
for panel, row in zip(right.subplots(8, 8).flat, rows, strict=True):
    panel.imshow(row, cmap="RdBu_r", vmin=-abs(row).max(), vmax=abs(row).max())
    panel.set_axis_off()
plt.savefig("camera.png")
plt.show()
