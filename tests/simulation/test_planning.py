"""The search for a study's size. Batches are mocked by a known curve, so nothing compiles."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

import gkms_jax as gkms
from gkms_jax.cli import main
from gkms_jax.simulation import power_curve, scheduling

MATRIX = np.random.default_rng(0).normal(size=(120, 30))
PILOT = gkms.Planted(MATRIX, signals=3)


def true_power(n, b):
    return ndtr(b * np.sqrt(n) / 2 - 2.5)


def true_size(b):
    return (2 * (ndtri(0.8) + 2.5) / b) ** 2


@pytest.fixture
def batches(monkeypatch):
    """The methods that ran, and how many false findings each replicate makes."""
    seen = SimpleNamespace(methods=[], false=0)

    def run_batched(source, method, task, devices, chunk):
        seen.methods.append(method)
        power = true_power(task.cell["n"], task.cell["b"])
        found = [int(np.random.default_rng(seed).binomial(3, power)) for seed in task.seeds]
        return [{"selected": k + seen.false, "correct": k, "true": 3, "error": ""} for k in found]

    monkeypatch.setattr(scheduling, "run_batched", run_batched)
    return seen


@pytest.mark.parametrize("b", [1.2, 0.6, 0.42, 0.3, 0.2, 0.11])
def test_few_sizes_find_the_answer_and_the_interval_covers_it(b):
    random = np.random.default_rng(0)
    covered, tried = [], []
    for _ in range(20):
        rows, n = {}, power_curve.FIRST
        while n is not None:
            found = random.binomial(3, true_power(n, b), 300) / 3
            rows[n] = n, found.mean(), found.std() / 300**0.5
            table = pd.DataFrame(sorted(rows.values()), columns=["n", "power", "power_se"])
            n = power_curve.next_size(table, 0.8, 20, 5000)
        n, low, high = power_curve.crossing(table, 0.8)
        assert n == pytest.approx(true_size(b), rel=0.1) and high < 1.25 * low
        covered.append(low - 1 <= true_size(b) <= high)  # sizes are rounded up
        tried.append(len(rows))
    assert np.mean(covered) >= 0.9 and np.mean(tried) <= 5


def test_a_plan_uses_selects_rule_and_states_its_assumptions(batches):
    planted = gkms.Planted(MATRIX, 3, 5, 2, exposed=0.25, family="cox", rate=0.4)
    plan = gkms.sample_size(planted, a=0.45, b=0.3, fdr=0.1)
    assert {repr(method) for method in batches.methods} == {"lasso with rule=auto"}
    assert plan.low < plan.n < plan.high and plan.n == pytest.approx(true_size(0.3), rel=0.1)
    assert plan.table["n"].is_monotonic_increasing and plan.warnings == ()
    facts = "120 subjects|30 candidate|25% exposed|3 true mediators by 0.45|hazard ratio of 0.3|"
    facts += "5 had only the first|2 only the second|40% had the event|(FDR) of 0.1|no confounding|"
    facts += f"copula|the lasso|300 simulated studies|With {plan.n} subjects|is 80% at an FDR"
    assert [fact for fact in facts.split("|") if fact not in plan.paragraph] == []
    ax = gkms.plot.power_curve(plan, Figure().add_subplot())
    np.testing.assert_allclose(ax.containers[0][0].get_ydata().astype(float), plan.table["power"])


def test_a_plan_runs_real_replicates_and_keeps_a_functions_own_rule():
    def everything(*, exposure, mediators, outcome, confounders, fdr, seed):
        return SimpleNamespace(selected=list(range(30)))

    with pytest.warns(gkms.GkmsWarning, match="FDR of 0.90 is above its target"):
        plan = gkms.sample_size(PILOT, methods=everything, max_n=20, replicates=10)
    assert plan.n == 20 and "no smaller study was simulated" in plan.answer


def test_near_copies_are_named_when_no_size_is_enough(batches):
    twins = np.hstack([MATRIX[:, :15], MATRIX[:, :15] + 0.1 * MATRIX[:, 15:]])
    with pytest.warns(gkms.GkmsWarning, match="No study of up to 900.*30 of the 30.*max_n=3600"):
        plan = gkms.sample_size(gkms.Planted(twins, signals=3), b=0.1, max_n=900)
    assert plan.n is None and plan.table["n"].max() == 900


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"planted": MATRIX}, "must be a gkms.Planted"),
        ({"power": 80}, "power=80"),
        ({"b": 0}, "b=0 leaves no mediator"),
        ({"a": [0.1, 0.2]}, "must be a finite number"),
        ({"max_n": 5}, "max_n=5"),
        ({"methods": ["lasso", "mcp"]}, "one analysis"),
        ({"methods": "mcp", "rule": "auto"}, "rule= does nothing"),
    ],
)
def test_bad_questions_are_refused(arguments, message):
    with pytest.raises(gkms.InputError, match=message):
        gkms.sample_size(**{"planted": PILOT} | arguments)


@pytest.fixture
def command(tmp_path):
    pd.DataFrame(MATRIX).add_prefix("m").assign(age=1.5).to_csv(tmp_path / "p.csv", index=False)
    return ["plan", str(tmp_path / "p.csv"), "--signals", "3", "--exclude", "age"]


def test_the_command_leads_with_the_answer_saves_it_and_resumes(batches, command, tmp_path, capsys):
    folder = tmp_path / "plan"
    plan = gkms.sample_size(PILOT)
    assert main([*command, "--out", str(folder)]) == 0
    printed, progress = capsys.readouterr()
    assert progress.count("subjects give a power of") == len(plan.table)
    assert printed.startswith(f"{plan.n} subjects give a power of 0.80 at an FDR of 0.00")
    assert max(len(line) for line in printed.splitlines() if str(folder) not in line) <= 100
    assert (folder / "paragraph.txt").read_text() == f"{plan.paragraph}\n"
    assert (folder / "power.png").read_bytes().startswith(b"\x89PNG")
    batches.methods.clear()
    assert main([*command, "--out", str(folder)]) == 0
    assert capsys.readouterr().out == printed and batches.methods == []


def test_the_commands_advice_names_flags(batches, command, capsys):
    batches.false = 2
    assert main([*command, "--b", "0.1", "--max-n", "500"]) == 0
    out, err = (" ".join(text.split()) for text in capsys.readouterr())
    assert out.startswith("No study of up to 500 subjects") and "Try --max-n 2000" in out
    assert "lower --fdr" in err and "No study" not in err
