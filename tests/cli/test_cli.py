import errno
import json
import os
import re
import shlex
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from example_results import conditional

import gkms_jax as gkms
from gkms_jax.cli import analysis, main, parse
from gkms_jax.cli.flags import selection as selection_flags
from gkms_jax.cli.flags.inputs import outcome_columns
from gkms_jax.cli.messages import with_flags
from gkms_jax.comparators.methods import METHODS
from gkms_jax.report.page import page
from gkms_jax.simulation import cohort

FILES = "people.csv --mediators measures.csv --exposure sex"
QUICK = f"{FILES} --outcome score --method mcp --no-effects"  # compiles nothing of note


@pytest.fixture(scope="module")
def small_cohort():
    """The demo's cohort with 60 of its measures: the planted ones and some others."""
    whole = cohort.simulate_cohort()
    others = whole.measures.columns.difference(whole.planted.index)[:14]
    return cohort.Cohort(
        whole.participants, whole.measures[[*whole.planted.index, *others]], whole.planted
    )


@pytest.fixture
def select(small_cohort, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    people = small_cohort.participants.rename(columns={"cognitive_score": "score"})
    people = people.assign(
        ill=people["score"] < people["score"].median(), arm=np.arange(len(people)) % 3
    )
    extra = people.iloc[:1].rename(lambda _: "no scan")
    pd.concat([people, extra]).rename_axis("id").to_csv("people.csv")
    small_cohort.measures.iloc[::-1].to_csv("measures.csv")

    def run(words):
        return main(["select", *words.split(), "--out", "out"]), *capsys.readouterr()

    return run


def python(code, **environ):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))
    }
    return subprocess.run(
        [sys.executable, "-c", code],
        env=inherited | environ,
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def test_the_command_gives_what_python_gives_and_explains_what_it_dropped(select, small_cohort):
    options = "--confounders age --statistic lasso --bootstrap 0 --reference m --seed 3"
    status, out, err = select(f"{FILES} --outcome score {options}")
    assert (status, err) == (0, "")
    assert (
        max(map(len, out.splitlines())) <= 100 and " selected as mediating " in out.split("\n")[0]
    )
    with open("out/report.html", encoding="utf-8") as file:
        advice = file.read().partition("<body>")[2].partition("<h2>Settings")[0]
    assert "--holdout 0.3" in advice and not re.search(
        r"(holdout|groups|interaction)=", advice + out
    )
    saved, effects = gkms.load("out")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gkms.GkmsWarning)
        expected = gkms.select(
            data=small_cohort.participants,
            exposure="sex",
            mediators=small_cohort.measures,
            outcome="cognitive_score",
            confounders="age",
            statistic="lasso",
            seed=3,
        )
    np.testing.assert_allclose(saved.table["w"], expected.table["w"], atol=1e-6)
    assert saved.selected == expected.selected and saved.selected[0] in out
    assert effects.contrast == "F against M"
    with open("out/run.json") as file:
        run = json.load(file)
    assert [reason["labels"] for reason in run["dropped"]["rows"]] == [["no scan"]]
    assert run["provenance"]["command"].startswith("gkms select people.csv")
    assert list(run["provenance"]["sha256"]) == ["people.csv", "measures.csv"]


def test_the_demo_shows_found_beside_planted_and_keeps_files_it_did_not_write(
    small_cohort, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cohort, "simulate_cohort", lambda seed: small_cohort)
    demo = ["demo", "--statistic", "lasso", "--bootstrap", "0"]
    own = tmp_path / "gkms-demo" / "input" / "measures.csv"
    own.parent.mkdir(parents=True)
    own.write_text("mine")
    assert main(demo) == 2 and own.read_text() == "mine"
    assert main([*demo, "--overwrite"]) == 0
    found = set(gkms.load("gkms-demo")[0].selected) & set(small_cohort.truth)
    out = capsys.readouterr().out
    assert len(found) >= 10 and out.startswith(f"Found {len(found)} of the 16 planted")
    assert max(map(len, out.splitlines())) <= 100
    repeat = re.search(r"^gkms (select.*?[^\\])$", out, re.MULTILINE | re.DOTALL)[1]
    assert parse(shlex.split(repeat.replace("\\\n", ""))).out == "gkms-demo"
    assert all(name in out for name in small_cohort.truth)
    assert "are optimistic. Select with --holdout 0.3" in out
    pd.testing.assert_frame_equal(gkms.read_table(own), small_cohort.measures, check_exact=True)


def test_several_outcomes_and_a_selection_whose_effects_are_refused(select, monkeypatch):
    def refuse(*_, **__):
        warnings.warn("kept on a record", gkms.GkmsWarning, stacklevel=1)
        raise gkms.InputError("Too few rows for model='linear'.")

    monkeypatch.setattr(gkms, "estimate_effects", refuse, raising=False)
    status, out, err = select(f"{FILES} --outcome score --outcome age --method mcp")
    assert (status, err) == (0, "")
    for name in ("score", "age"):
        result, effects = gkms.load(f"out/{name}")
        assert result.study.outcome_name == name and effects is None
        assert result.warnings[-1] == "No effects were estimated. Too few rows for --model linear."
    assert out.count("No effects were estimated") == 2


def test_flags_reach_select_and_estimate_effects(select, monkeypatch, tmp_path):
    calls = []

    def selecting(**arguments):
        calls.append(arguments)
        return gkms.comparators.mcp(
            **{role: arguments[role] for role in ("exposure", "mediators", "outcome")}
        )

    def estimating(_, **arguments):
        calls.append(arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(gkms, "select", selecting, raising=False)
    monkeypatch.setattr(gkms, "estimate_effects", estimating, raising=False)
    shared = {"seed": 4, "device": "cpu"}
    selection = {
        "fdr": 0.1,
        "statistic": "forest",
        "family": "gaussian",
        "draws": 3,
        "groups": "auto",
        "holdout": 0.3,
    }
    selection |= {
        "path_a": "spline",
        "threshold": "knockoff+",
        "knockoffs": "model-x",
        "incomplete": "impute",
    }
    effects = {
        "model": "boosting",
        "bootstrap": 7,
        "reference": "M",
        "exposed": "F",
        "scale": "standardized",
        "level": 0.9,
    }
    words = " ".join(
        f"--{name.replace('_', '-')} {value}"
        for name, value in (shared | selection | effects).items()
    )
    select(f"{FILES} --outcome score --split --scheduler address {words}")
    assert calls[0].items() >= (shared | selection | {"split": True, "client": "address"}).items()
    assert calls[1] == shared | effects | {"client": "address"}


def test_sets_are_asked_for_and_advised_in_flags(select, monkeypatch, tmp_path):
    asked = []

    def selecting(**arguments):
        asked.append(arguments)
        return conditional(hidden_sets=[["3", "4"]])

    monkeypatch.setattr(gkms, "select", selecting, raising=False)
    status, out, _ = select(f"{FILES} --outcome score --groups Finest --no-effects")
    assert status == 0 and asked[0]["groups"] == "finest" and "rule" not in asked[0]
    for text in (out, (tmp_path / "out" / "report.html").read_text(encoding="utf-8")):
        assert "--groups finest" in " ".join(text.split()) and "groups=" not in text
    assert "groups=&#39;finest&#39;" in page(conditional(hidden_sets=[["3", "4"]]))


def test_an_error_fits_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["select", "--rule", "a very long name " * 9]) == 2
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) > 1 and max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--outcome a b c", [["a"], ["b"], ["c"]]),
        ("--outcome Time Status", [["Time", "Status"]]),
        ("--outcome Time --outcome Status", [["Time"], ["Status"]]),
        ("--outcome a b --outcome c d --family cox", [["a", "b"], ["c", "d"]]),
    ],
)
def test_which_columns_make_an_outcome(words, expected):
    assert outcome_columns(parse(f"select t --exposure x --out o {words}".split())) == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (FILES, "required: --outcome"),
        (f"{QUICK} --fdr 20", "strictly between 0 and 1"),
        (
            f"{QUICK} --confounders aeg",
            "--confounders aeg: there is no such column in any of the tables. Did you mean 'age'",
        ),
        (f"{QUICK} --confounders age ill --categorical age score", "at most 20"),
        (f"{QUICK} --draws 5", "--draws does nothing with --method mcp"),
        (f"{FILES} --outcome score --groups finest --draws 5", "nothing with --groups finest"),
        (f"{FILES} --outcome score --groups finest --rule knockoffs", "Leave out --rule knockoffs"),
        (f"{QUICK} --seed 0", "--seed does nothing"),
        (f"{QUICK} --bootstrap 0", "--bootstrap does nothing with --no-effects"),
        (f"{QUICK} --atlas a.nii", "--atlas does nothing with --method mcp"),
        (f"{FILES} --outcome score --atlas a.nii --groups auto", "--groups does nothing"),
        (f"{FILES} --outcome score --no-effects --holdout 0.3", "--holdout does nothing"),
        (f"{FILES} --outcome score --interaction no --no-effects", "--interaction does nothing"),
        (f"{FILES} --outcome score --model forest --bootstrap 0 --level 0.9", "without resamples"),
        (f"{QUICK} --until m06", "--until does nothing without --visit"),
        (f"{QUICK} --mask m.nii", "--mask applies only when the mediators are images"),
        (f"{FILES} --outcome score --bootstrap 0 --scheduler address", "--scheduler does nothing"),
        (
            f"{FILES} --outcome score --knockoffs fixed-x --statistic forest",
            "only with --statistic lasso",
        ),
        (f"{FILES} --outcome score --reference X", "Give one of 'F', 'M'"),
        (f"{FILES} --outcome age ill", "For survival add --family cox"),
        (f"{FILES} --outcome score --family cox", "needs two columns"),
        (f"{FILES} --outcome arm score --family poisson", "Use --family gaussian"),
        (f"{FILES} --outcome age ill --family cox --method hima", "--method gkms"),
    ],
)
def test_bad_input_ends_with_status_2_and_one_message(select, words, message):
    status, out, err = select(words)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert not os.path.exists("out")


def test_an_earlier_result_survives_a_rerun_ctrl_c_and_a_full_disk(select, monkeypatch, tmp_path):
    assert select(QUICK)[0] == 0
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    status, _, err = select(QUICK.replace("people", "absent"))  # the destination is checked first
    assert status == 2 and err.endswith("replace it with --overwrite.\n")

    for failure, expected, phrase in (
        (KeyboardInterrupt(), 130, "interrupted"),
        (OSError(errno.ENOSPC, "No space left on device"), 1, "No space left"),
        (MemoryError(), 1, "memory"),
    ):

        def fail(*_, failure=failure, **__):
            raise failure

        monkeypatch.setattr(analysis, "save", fail)
        status, _, err = select(f"{QUICK} --overwrite")
        assert (status, err.count("\n")) == (expected, 1) and phrase in err
        assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("give missing=-9999; or missing='<LOD'.", "give --missing -9999; or --missing '<LOD'."),
        ("give missing='-inf'.", "give --missing=-inf."),
        (
            "with path_a='spline' (--path-a spline), or split=True",
            "with --path-a spline, or --split",
        ),
        ("`split` sets it, or missing=None", "--split sets it, or --missing none"),
        ("the column 'split=1' and n=3", "the column 'split=1' and n=3"),
        ("use gkms.ModelX(covariance='sparse')", "use Python's gkms.ModelX(covariance='sparse')"),
    ],
)
def test_messages_name_flags(message, expected):
    assert with_flags(message, {"missing", "path_a", "split"}) == expected


def test_every_method_that_the_flag_offers_exists():
    assert ("gkms", *METHODS) == selection_flags.METHODS


def test_help_imports_nothing_heavy_and_writes_nothing(tmp_path):
    code = """
import contextlib, sys
from gkms_jax.cli import COMMANDS, main
for words in ([], ["--help"], *([name, "--help"] for name in COMMANDS)):
    with contextlib.suppress(SystemExit):
        main(words)
print(sorted({"jax", "numpy", "pandas"} & sys.modules.keys()))
"""
    out = python(code, XDG_CACHE_HOME=str(tmp_path), COLUMNS="300")
    assert max(map(len, out.splitlines())) <= 100 and "experimental" in out
    assert "--confounders" in out and out.endswith("[]\n") and not any(tmp_path.iterdir())


@pytest.mark.parametrize("own", [{}, {"XLA_PYTHON_CLIENT_PREALLOCATE": "true"}])
def test_gpu_memory_is_shared_unless_the_user_has_chosen(own):
    code = """
import os
from gkms_jax.cli import main
main(["select", "--exposure", "x", "--outcome", "y", "--out", "unused"])
print(os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"])
"""
    assert python(code, **own).strip() == ("true" if own else "false")
