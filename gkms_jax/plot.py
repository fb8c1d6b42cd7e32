"""The report's figures and the paper's sweep panels.

Each draws on `ax`, or on new axes, and returns them.
"""

from gkms_jax.report.figures.evidence import paths, ranked_w
from gkms_jax.report.figures.forest import forest
from gkms_jax.report.figures.frequency import frequency
from gkms_jax.report.figures.p_values import p_values, qq
from gkms_jax.report.figures.panels import sweep
from gkms_jax.report.figures.power_curve import power_curve
from gkms_jax.report.figures.sensitivity import sensitivity
from gkms_jax.report.figures.slices import slices

__all__ = [
    "forest",
    "frequency",
    "p_values",
    "paths",
    "power_curve",
    "qq",
    "ranked_w",
    "sensitivity",
    "slices",
    "sweep",
]
