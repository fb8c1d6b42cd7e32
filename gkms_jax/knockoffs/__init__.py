"""Choose and fit the sampler of path-b knockoffs."""

from gkms_jax.knockoffs.options import FixedX, ModelX

__all__ = ["FixedX", "ModelX"]
