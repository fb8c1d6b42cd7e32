"""Earlier names, until their last users have moved."""

from gkms_jax.knockoffs.gaussian import on_normal_scores
from gkms_jax.knockoffs.model_x import ModelX, fit_default

__all__ = ["covariance_kind", "fit_default", "on_normal_scores"]
covariance_kind = ModelX.covariance_kind
