"""The README's figure, from a run of `gkms demo`."""

import tempfile

from matplotlib.figure import Figure

import gkms_jax as gkms
from benchmarks.common import DOCS
from gkms_jax.cli import main

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(["demo", "--out", folder])
        result, _ = gkms.load(folder)
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    gkms.plot.ranked_w(result, left)
    gkms.plot.paths(result, right)
    figure.savefig(DOCS / "figures" / "demo.png", dpi=90)
