"""--event: which level of an outcome the analysis is about."""

import numpy as np
import pandas as pd
import pytest

import gkms_jax as gkms
from gkms_jax.cli import main
from gkms_jax.study.prepare import prepare


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(80, 6)), columns=["x", "score", "m1", "m2", "m3", "m4"])
    is_ill = frame["x"] + rng.normal(size=80) > 0
    frame["dx"] = np.where(is_ill, "case", "control")
    frame["code"] = np.where(is_ill, 1, 2)
    frame["status"] = np.where(is_ill, 1, np.resize([0, 2], 80))
    frame["days"] = rng.exponential(100, 80)
    frame.loc[5, ["dx", "code", "status"]] = np.nan
    frame.to_csv("study.csv", index=False)
    return frame


def run(flags):
    return main(f"select study.csv --columns m* --exposure x --out out {flags}".split())


@pytest.fixture
def study_of(table, monkeypatch):
    """The study that the flags lead to."""
    studies = []

    def stop(*, fdr=None, seed=None, device=None, client=None, **inputs):
        studies.append(prepare(**inputs))
        raise KeyboardInterrupt

    def of(flags):
        run(flags)
        return studies.pop()

    monkeypatch.setattr(gkms, "select", stop, raising=False)
    return of


@pytest.mark.parametrize(
    "flags",
    [
        "--outcome dx --event Case",
        "--outcome code --event 1",
        "--outcome days dx --family cox --event case",
        "--outcome days code --family cox --event 1",
        "--outcome days status --family cox --event 1",
    ],
)
def test_the_named_level_is_the_event_and_a_gap_stays_one(table, study_of, flags):
    events = study_of(flags).outcome.reshape(79, -1)[:, -1]
    assert events.tolist() == (table["dx"].dropna() == "case").tolist()


@pytest.mark.parametrize(("flags", "level"), [("dx --event case", "case"), ("code --event 2", 2)])
def test_a_bare_prevalence_is_the_events(study_of, flags, level):
    study = study_of(f"--outcome {flags} --prevalence 0.06")
    assert (study.outcome_levels[1], study.prevalence) == (level, 0.06)


def test_the_effects_are_about_the_event(table):
    totals = {}
    for event in ("case", "control"):
        assert run(f"--outcome dx --event {event} --method mcp --bootstrap 0 --overwrite") == 0
        _, effects = gkms.load("out")
        assert effects.scale.endswith(f"dx is {event}")
        totals[event] = effects.summary.loc["total", "estimate"]
    assert totals["case"] > 0 and totals["case"] == pytest.approx(-totals["control"], rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--outcome dx --event ill", "--event 'ill' is not a value of 'dx'. Give one of"),
        ("--outcome score --event 1", "'score' has 80 different values"),
        ("--outcome code --event 1 --family poisson", "does nothing with --family poisson"),
        ("--outcome dx --event case --quantile 0.5", "does nothing with --quantile"),
        ("--outcome dx days --family cox --event 1", "the time first, and then the status"),
        ("--outcome score --scale odds-ratio", "--scale odds-ratio is for a binary outcome"),
        ("--outcome days dx --event case", "add --family cox"),
        ("--outcome dx --event case --prevalence control=0.9", "--prevalence names the event"),
    ],
)
def test_an_event_that_cannot_be_is_refused(table, capsys, flags, message):
    assert run(flags) == 2
    assert message in capsys.readouterr().err
