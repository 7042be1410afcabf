"""The paper's ROF figure: the classical iteration, and the lifted one with each subgradient.

Usage: python examples/subgradients.py figure.png
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from skimage.draw import disk

import napari_liftbreg as lb

image = np.zeros((150, 150))
for centre, radius in [((50, 50), 34), ((105, 108), 18), ((38, 118), 11), ((118, 38), 7)]:
    image[disk(centre, radius)] = 1

paper = {"weight": 5, "growth": 1, "steps": 5, "tv": "anisotropic"}
lifted = paper | {"labels": 5, "value_range": (0, 1)}
runs = {
    "classical": lb.denoise(image, **paper),
    "lifted, raw": lb.denoise(image, **lifted, subgradient="raw"),
    "lifted, transformed": lb.denoise(image, **lifted, subgradient="transformed"),
}

figure, axes = plt.subplots(3, 5, figsize=(10, 6.6), layout="constrained")
for row, (name, space) in zip(axes, runs.items(), strict=True):
    errors = np.sqrt(((space.iterates - runs["classical"].iterates) ** 2).mean(axis=(1, 2)))
    row[0].set_ylabel(name)
    for k, cell in enumerate(row):
        cell.imshow(space.iterates[k], cmap="viridis", vmin=0, vmax=1)
        title = f"step {k + 1}" if name == "classical" else f"RMSE {errors[k]:.4f}"
        cell.set(title=title, xticks=[], yticks=[])
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "subgradients.png", dpi=90)
