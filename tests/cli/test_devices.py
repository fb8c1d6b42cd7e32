"""`gkms doctor`, the choice of xgboost's device, and what can be checked only on a GPU."""

import sys
from types import SimpleNamespace

import jax
import pytest
from studies import linear, roles

import gkms_jax as gkms
from gkms_jax.backend import trees
from gkms_jax.cli import machine as doctor
from gkms_jax.cli import main

HAS_GPU = jax.default_backend() == "gpu"
on_gpu = pytest.mark.skipif(not HAS_GPU, reason="needs a GPU")
without_gpu = pytest.mark.skipif(HAS_GPU, reason="needs a machine without a GPU")


def test_doctor_checks_every_kernel(capsys):
    assert main(["doctor", "--device", "cpu"]) == 0
    assert capsys.readouterr().out.count("  ok") == len(doctor.KERNELS)


def test_doctor_catches_lost_precision(monkeypatch, capsys):
    covariance, tolerance = doctor.KERNELS["covariance"]

    def like_tf32(rows, outcome):
        return covariance(
            jax.lax.reduce_precision(rows, 8, 10) if rows.dtype == "float32" else rows, outcome
        )

    monkeypatch.setattr(doctor, "KERNELS", {"covariance": (like_tf32, tolerance)})
    assert main(["doctor", "--device", "cpu"]) == 1
    assert "WRONG" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("found", "fix"),
    [
        (("cpu", "cpu", "550.54", False), ".[cuda12]"),
        (
            ("gpu", "cpu", "580.65", False),
            ".[cuda13]" if sys.version_info >= (3, 12) else ".[cuda12]",
        ),
        (("cpu", "cpu", None, True), "GPU node"),
    ],
)
def test_each_mismatch_names_its_fix(found, fix):
    assert fix in doctor.faults(*found)[0]


@without_gpu
def test_xgboost_never_falls_back_to_the_cpu_silently():
    with pytest.raises(gkms.InputError, match=r"cuda:1.*xgboost cannot use it"):
        trees.xgboost_device(SimpleNamespace(platform="gpu", local_hardware_id=1, id=9))


@on_gpu
def test_kernels_are_right_on_the_gpu():
    assert main(["doctor", "--device", "gpu"]) == 0


@on_gpu
@pytest.mark.parametrize("statistic", ["auto", "lasso", "basis", "neural", "boosting", "forest"])
def test_statistics_run_on_the_gpu(statistic):
    study = linear(n=1000)
    result = gkms.select(**roles(study), statistic=statistic, device="gpu", draws=2)
    assert all(name.startswith("cuda:") for name in result.devices.values())
    assert result.table["frequency"][study.truth].mean() > 0.6


@on_gpu
def test_a_sweep_on_the_gpus_agrees_with_the_cpu():
    gpu, cpu = (
        gkms.sweep("linear", methods="lasso", replicates=50, device=kind) for kind in ("gpu", "cpu")
    )
    assert (gpu.per_replicate["selected"] == cpu.per_replicate["selected"]).mean() > 0.9
