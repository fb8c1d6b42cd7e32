"""The report's figures and the paper's sweep panels.

Each draws on `ax`, or on new axes, and returns them.
"""

from gkms_jax.report.figures import forest, frequency, paths, ranked_w
from gkms_jax.report.panels import sweep
from gkms_jax.report.slices import slices

__all__ = ["forest", "frequency", "paths", "ranked_w", "slices", "sweep"]
