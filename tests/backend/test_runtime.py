"""Which device an analysis takes."""

import jax
import pytest

from gkms_jax.backend.runtime import find_devices, numerics


@pytest.mark.parametrize("kind", ["auto", "cpu"])
def test_an_analysis_inside_another_scope_stays_on_its_device(kind):
    devices = jax.devices("cpu")
    assert find_devices(kind) == devices
    with numerics(devices[2]):
        assert find_devices(kind) == [devices[2], devices[0], devices[1], devices[3]]


def test_a_default_platform_is_followed():
    with jax.default_device("cpu"):
        assert find_devices() == jax.devices("cpu")
