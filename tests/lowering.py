"""Lowering for CUDA needs no GPU. It checks each operation's CUDA rule and precision."""

import jax

from gkms_jax.backend.runtime import numerics


def assert_lowers_for_cuda(function, *arguments, float64=False):
    with numerics(float64=float64):
        text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    assert "callback" not in text
    return text
