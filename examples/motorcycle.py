"""The paper's stereo figures: its cost and constant steps on Motorcycle, and a section.

Usage: python examples/motorcycle.py figure.png
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from skimage.data import stereo_motorcycle

import napari_liftbreg as lb

SHOWN = (1, 2, 3, 5, 8, 12, 20, 30)

left, right, truth = stereo_motorcycle()
row = len(left) // 2
space = lb.stereo(left, right, disparity=(0, 64), preset="paper", weight=0.35, steps=SHOWN[-1])

layout = [list(map(str, SHOWN[:4])), list(map(str, SHOWN[4:])), ["left", *["section"] * 3]]
figure, axes = plt.subplot_mosaic(layout, figsize=(12, 7), layout="constrained")
for step in SHOWN:
    axes[str(step)].imshow(space.iterates[step - 1], cmap="turbo", vmin=0, vmax=64)
    axes[str(step)].set(title=f"step {step}", xticks=[], yticks=[])
axes["left"].imshow(left)
axes["left"].axhline(row, color="yellow")
axes["left"].set(xticks=[], yticks=[])
colours = plt.get_cmap("viridis")(np.linspace(0, 1, len(space)))
for iterate, colour in zip(space.iterates, colours, strict=True):
    axes["section"].plot(iterate[row], color=colour, linewidth=0.8)
axes["section"].plot(truth[row], "r:", label="ground truth")
axes["section"].set(title="the marked row, from step 1 (blue) on", xlabel="x", ylabel="disparity")
axes["section"].legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "motorcycle.png", dpi=90)
