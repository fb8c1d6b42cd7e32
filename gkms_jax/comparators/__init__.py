"""The five methods that the paper compares GKMS with.

Each takes `exposure`, `mediators`, `outcome`, `confounders`, `data` and `incomplete` as `select`
does, and returns a `Selection`. Coefficients are per standard deviation of the exposure and of each
mediator.
"""

from gkms_jax.comparators.methods import ehima, hima, hima2, mcp, mediation_fdr

__all__ = ["ehima", "hima", "hima2", "mcp", "mediation_fdr"]
