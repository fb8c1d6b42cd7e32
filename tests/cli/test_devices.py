"""`gkms doctor`, the choice of xgboost's device, and what can be checked only on a GPU."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pandas as pd
import pytest
from studies import N, P, linear, roles

import gkms_jax as gkms
from gkms_jax.backend import runtime, trees
from gkms_jax.cli import installation, main, trials
from gkms_jax.cli import machine as doctor
from gkms_jax.cli.installation import Driver

on_gpu = pytest.mark.gpu
NEWEST = ".[cuda13]" if sys.version_info >= (3, 12) else ".[cuda12]"


def test_doctor_checks_every_kernel(capsys):
    assert main(["doctor", "--device", "cpu"]) == 0
    out = capsys.readouterr().out
    assert out.startswith("No fault found.") and out.count("  ok") == len(doctor.KERNELS)
    assert max(map(len, out.splitlines())) <= 100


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
        (("cpu", "cpu", Driver("550.54", 8.0), False), ".[cuda12]"),
        (("gpu", "cpu", Driver("580.65", 7.5), False), NEWEST),
        (("gpu", "cpu", Driver("580.65", 7.0), False), ".[cuda12]"),  # a V100
        (("cpu", "cpu", Driver("580.65", None), False), ".[cuda12]"),
        (("cpu", "cpu", Driver("470.82", None), False), "driver must be updated"),
        (("cpu", "cpu", None, True), "GPU node"),
    ],
)
def test_each_mismatch_names_its_fix(found, fix):
    assert fix in installation.faults(*found)[0]


@pytest.mark.parametrize(("answer", "capability"), [("echo 8.0; echo 7.0", 7.0), ("exit 2", None)])
def test_the_oldest_gpu_decides(tmp_path, monkeypatch, answer, capability):
    program = tmp_path / "nvidia-smi"
    program.write_text(f"#!/bin/sh\ncase $1 in *compute_cap) {answer};; *) echo 580.65.06;; esac\n")
    program.chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert installation.gpu_driver() == Driver("580.65.06", capability)


def test_doctor_keeps_its_cpu_reference_when_only_cuda_is_allowed():
    code = """
from gkms_jax.cli import environment, main
release = environment.release_the_cpu
def with_one_kernel():
    lifted = release()
    from gkms_jax.cli import installation, machine
    machine.KERNELS = {"covariance": machine.KERNELS["covariance"]}
    installation.gpu_driver = lambda: None
    return lifted
environment.release_the_cpu = with_one_kernel
print(main(["doctor"]))
"""
    variables = os.environ | {"JAX_PLATFORMS": "cuda", "CUDA_VISIBLE_DEVICES": ""}
    run = subprocess.run(
        [sys.executable, "-c", code], env=variables, capture_output=True, text=True
    )
    assert "  ok" in run.stdout and "Run on a GPU node" in run.stdout and run.stdout.endswith("1\n")


def test_doctor_does_not_advise_itself_when_jax_cannot_start(monkeypatch, capsys):
    def broken(backend):
        raise RuntimeError("Unable to initialize backend 'cuda'")

    monkeypatch.setattr(runtime.jax, "local_devices", broken)
    assert main(["doctor"]) == 2
    said = capsys.readouterr().err
    assert "Unable to initialize" in said and "pip install" in said and "gkms doctor" not in said


def test_the_benchmark_writes_every_check_even_after_one_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(trials, "N", N)
    monkeypatch.setattr(trials, "WIDE_P", P)
    lasso = trials.trials()["lasso"]
    chosen = {
        "crashes": lasso._replace(run=lambda _: 1 / 0),
        "finds nothing": lasso._replace(run=lambda _: SimpleNamespace(selected=[])),
        "finds anything": lasso._replace(run=lambda _: SimpleNamespace(selected=range(P))),
        "lasso": lasso,
    }
    monkeypatch.setattr(trials, "trials", lambda: chosen)
    monkeypatch.setattr(doctor, "KERNELS", {"covariance": doctor.KERNELS["covariance"]})
    command = ["doctor", "--device", "cpu", "--benchmark", str(tmp_path / "node.csv")]
    assert main(command) == 1
    assert "ZeroDivisionError" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "node.csv", index_col="name")
    assert table.index[table["passed"]].tolist() == ["covariance", "lasso"] and len(table) == 5
    assert table.loc["lasso", "warm_seconds"] > 0 and set(table["jax"]) == {jax.__version__}
    assert main(command) == 2
    assert "exists" in capsys.readouterr().err


def test_xgboost_never_falls_back_to_the_cpu_silently():
    absent = SimpleNamespace(platform="gpu", local_hardware_id=99, id=9)
    with pytest.raises(gkms.InputError, match=r"cuda:99.*xgboost cannot use it"):
        trees.xgboost_device(absent)


@on_gpu
def test_kernels_are_right_on_the_gpu():
    assert main(["doctor", "--device", "gpu"]) == 0


@on_gpu
@pytest.mark.parametrize("statistic", ["auto", "lasso", "basis", "neural", "boosting", "forest"])
def test_statistics_run_on_the_gpu(statistic):
    study = linear() if statistic == "lasso" else gkms.simulate("cosine", a=0.5, b=0.5)
    result = gkms.select(**roles(study), statistic=statistic, device="gpu", draws=2)
    assert all(name.startswith("cuda:") for name in result.devices.values())
    assert result.table["frequency"][study.truth].mean() > 0.6


@on_gpu
def test_a_sweep_on_the_gpus_agrees_with_the_cpu():
    gpu, cpu = (
        gkms.sweep("linear", methods="lasso", replicates=50, device=kind) for kind in ("gpu", "cpu")
    )
    assert (gpu.per_replicate["selected"] == cpu.per_replicate["selected"]).mean() > 0.9
