"""The indirect effect against the strength of unmeasured confounding."""

import numpy as np
from matplotlib.axes import Axes

from gkms_jax.effects import sensitivity as analysis
from gkms_jax.effects.record import Effects, no_effect, outer_label
from gkms_jax.effects.sensitivity import Sensitivity
from gkms_jax.report.figures.drawing import INK, SELECTED, lettering, plain_axes, wrapped, write


def sensitivity(effects: Effects | Sensitivity, ax: Axes | None = None) -> Axes:
    """The overall indirect effect against ρ, the strength of unmeasured confounding."""
    found = effects if isinstance(effects, Sensitivity) else analysis.sensitivity(effects)
    assert found.effects.bias is not None
    rows = analysis.overall(found.effects.bias, found.effects)
    crossings = analysis.overall(found.table, found.effects)["rho"]
    reach = np.clip(crossings.abs().max() + 0.1, 0.6, 0.995)
    rho = np.linspace(-reach, reach, 201)

    ax = plain_axes(ax, (8, 3.2))
    none = no_effect(found.effects)
    lines = []
    for number, (_, row) in enumerate(rows.iterrows()):
        colour = f"C{number}" if number else SELECTED
        bias = row["slope"] * analysis.tangent(rho)
        estimate, low, high = analysis.on_scale(row.to_numpy()[:3, None] - bias, found.effects)
        ax.fill_between(rho, low, high, color=colour, alpha=0.15, lw=0)
        lines += ax.plot(rho, estimate, color=colour)
        ax.plot(crossings.iloc[number], none, "o", color=colour, markersize=4.5)
    if rows.index.nlevels > 1:
        labels, properties = lettering(wrapped(outer_label(key[:-1])) for key in rows.index)
        for text in ax.legend(lines, labels, frameon=False).get_texts():
            text.set(**properties)
    ax.axhline(none, color=INK, linewidth=0.6, zorder=0)
    ax.axvline(0, color=INK, linewidth=0.6, zorder=0)
    ax.set_xlabel("ρ, the correlation of the mediators' errors with the outcome's")
    write(ax.set_ylabel, f"Indirect effect\n{wrapped(found.effects.scale)}")
    return ax
