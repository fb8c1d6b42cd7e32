"""Direct, indirect and total effects of an exposure through chosen mediators."""

from gkms_jax.effects.estimate import estimate_effects
from gkms_jax.effects.record import Effects

__all__ = ["Effects", "estimate_effects"]
