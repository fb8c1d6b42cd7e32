"""Which mediators a picture of the brain colours, and by what."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize

from gkms_jax.report.maps import map_values
from gkms_jax.result import Selection, is_conditional

LABELS = {"w": "W", "log_p": "−log₁₀ of the larger p-value", "selected": "Selected"}
STRONGEST = 0.01  # the share of the candidates that is shown when none was selected


class Colouring(TypedDict):
    cmap: Colormap
    vmin: float
    vmax: float


@dataclass(frozen=True, eq=False)
class Highlights:
    """The selected mediators or, in cold colours if there are none, the strongest candidates.

    Attributes:
        levels: (p,), from 1 to 2 between the `limits` of the evidence, and 0 if not shown.
        name: of the map that has the evidence.
    """

    levels: np.ndarray
    limits: tuple[float, float]
    name: str
    are_selected: bool

    @property
    def colouring(self) -> Colouring:
        name = "YlOrRd" if self.are_selected else "Blues"
        # The palest colours would vanish on a white page.
        colours = ListedColormap(colormaps[name](np.linspace(0.35, 0.95, 128)))
        return Colouring(cmap=colours, vmin=1, vmax=2)

    def add_scale(self, ax: Axes) -> None:
        """To the right of `ax`, if the colours mean anything."""
        if self.name == "selected" or not self.levels.any():
            return
        scale = ScalarMappable(Normalize(*self.limits), self.colouring["cmap"])
        label = LABELS[self.name] + ("" if self.are_selected else " (not selected)")
        bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.025, 0.2, 0.018, 0.6)), label=label)
        bar.outline.set_visible(False)  # type: ignore[operator]


def evidence(result: Selection) -> tuple[str, np.ndarray]:
    """The name and values of the map that best shows the evidence."""
    maps = map_values(result)
    name = "log_p" if is_conditional(result) else next(name for name in LABELS if name in maps)
    return name, maps[name]


def highlights(result: Selection) -> Highlights:
    name, values = evidence(result)
    selected = result.table["selected"].to_numpy(bool)
    shown = selected
    if not selected.any():
        shown = (values >= np.quantile(values, 1 - STRONGEST)) & (values > 0)
    low = min(values[shown].min(initial=0), 0.0)
    high = values[shown].max() if (values[shown] > 0).any() else 1.0
    levels = np.where(shown, 1 + (values - low) / (high - low), 0)
    return Highlights(levels, (low, high), name, bool(selected.any()))
