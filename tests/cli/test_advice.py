"""Doing what an error advises makes the command succeed, with the right data."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from example_results import selection

from gkms_jax.cli import main, parse
from gkms_jax.cli.flags.inputs import outcome_columns
from gkms_jax.study.prepare import prepare

RNG = np.random.default_rng(0)
IDS = pd.Index([str(number) for number in range(1001, 1041)], name="id")
PEOPLE = pd.DataFrame(RNG.normal(size=(40, 2)).round(3), IDS, ["x", "y"])
MEASURES = pd.DataFrame(RNG.uniform(1, 2, (40, 4)).round(3), IDS, list("abcd"))
COMMAND = "select p.csv --mediators m.csv --exposure x --outcome y --method mcp --no-effects"
ADVICE = re.compile(r"--[a-z-]+(?: (?!if\b|or\b|and\b|to\b|for\b)('[^']*'|[^\s,;]*[^\s,;.]))?")
BOTH_FORMS = pd.concat(
    [(3 * MEASURES).rename("Intensity {}".format), MEASURES.rename("LFQ intensity {}".format)]
)

CASES = {
    "padded IDs": (PEOPLE, MEASURES.rename("00{}".format)),
    "R's prefix": (PEOPLE, MEASURES.rename("X{}".format).T.rename_axis("gene")),
    "R's dots": (PEOPLE.rename("S-{}".format), MEASURES.rename("S.{}".format).T),
    "a tool's prefix": (PEOPLE, MEASURES.rename("LFQ intensity {}".format).T),
    "two tools' prefixes": (PEOPLE, BOTH_FORMS.T),
    "an oddly named ID": (PEOPLE.rename_axis("nr"), MEASURES.rename_axis("nr")),
    "no IDs": (PEOPLE.reset_index(drop=True), MEASURES.reset_index(drop=True)),
    "a missing code": (PEOPLE.assign(y=PEOPLE["y"].mask(IDS == "1003", -9999)), MEASURES),
    "a word among numbers": (
        PEOPLE.assign(y=PEOPLE["y"].astype(object).mask(IDS == "1003", "<LOD")),
        MEASURES,
    ),
    "a copy of the outcome": (PEOPLE, MEASURES.assign(again=PEOPLE["y"])),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def studies(monkeypatch):
    """Of the analyses that the command runs. A saved result keeps only the selected columns."""
    found = []

    def recorded(**arguments):
        found.append(prepare(**arguments))
        return found[-1]

    monkeypatch.setattr("gkms_jax.cli.analysis.selection.prepare", recorded)
    monkeypatch.setattr("gkms_jax.selection.select.prepare", recorded)
    return found


def write(people, measures):
    for name, frame in (("p.csv", people), ("m.csv", measures)):
        frame.to_csv(name, index=not isinstance(frame.index, pd.RangeIndex))


@pytest.mark.parametrize("case", CASES)
def test_the_first_remedy_works(case, capsys, studies):
    write(*CASES[case])
    words = [*COMMAND.split(), "--out", "out"]
    assert main(words) == 2
    error = capsys.readouterr().err
    assert main(words + shlex.split(ADVICE.search(error)[0])) == 0, error
    mediators = studies[0].mediators
    expected = MEASURES if len(mediators) == 40 else MEASURES.drop("1003")
    np.testing.assert_allclose(mediators, expected, rtol=1e-6)


def test_visits_are_joined_by_subject_and_visit(capsys, studies, monkeypatch):
    # This is about the study that the command prepares. A fit of its shape would compile afresh.
    monkeypatch.setattr(
        "gkms_jax.selection.select.analyse", lambda *_: replace(selection(), warnings=())
    )

    def visits(frame):
        return pd.concat([frame.assign(visit="bl"), (frame**2).assign(visit="m12")])

    write(visits(PEOPLE), visits(MEASURES).iloc[::-1])
    words = COMMAND.replace(
        "--method mcp", "--rule conditional --statistic lasso --out out"
    ).split()
    assert main(words) == 2
    assert main(words + shlex.split(ADVICE.search(capsys.readouterr().err)[0])) == 0
    (study,) = studies
    pairs = np.column_stack([study.outcome, study.mediators[:, 0]])
    expected = np.column_stack([visits(PEOPLE)["y"], visits(MEASURES)["a"]])
    np.testing.assert_allclose(*(own[own[:, 0].argsort()] for own in (pairs, expected)), rtol=1e-6)
    assert len(np.unique(study.clusters)) == 40


def test_each_of_several_exposures_has_a_folder():
    write(PEOPLE.assign(dose=RNG.normal(size=40)), MEASURES)
    assert main(COMMAND.replace("--exposure x", "--exposure x dose --out out").split()) == 0
    assert sorted(path.parent.name for path in Path("out").glob("*/run.json")) == ["dose", "x"]


@pytest.mark.parametrize(
    ("names", "analyses"),
    [("reaction_time smoking_status", 2), ("time status", 1), ("OS_months OS_event", 1)],
)
def test_survival_is_inferred_only_from_unmistakable_names(names, analyses):
    arguments = parse(f"select t.csv --exposure x --out o --outcome {names}".split())
    assert len(outcome_columns(arguments)) == analyses
