"""Which device an analysis takes, and which processes may start one."""

import multiprocessing

import jax
import pytest
from studies import linear, roles

import gkms_jax as gkms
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


def select_lasso(given):
    return gkms.select(**given, statistic="lasso").selected


@pytest.mark.filterwarnings("ignore:.*fork")  # JAX's and Python's own warnings of the hang
def test_a_forked_worker_is_told_the_remedy():
    given = roles(linear())  # simulating uses JAX
    with multiprocessing.get_context("fork").Pool(1) as pool:
        answer = pool.apply_async(select_lasso, (given,))
        with pytest.raises(gkms.InputError, match=r"get_context\('spawn'\)"):
            answer.get(timeout=100)
