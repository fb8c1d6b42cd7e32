"""Genomic positions. What they do in blocks is tested with the wide studies."""

import numpy as np
import pandas as pd
import pytest
from studies import P, linear, roles

import gkms_jax as gkms
from gkms_jax.cli import main
from gkms_jax.study.positions import genomic_ranks

NAMES = ["a", "b", "c", "d"]
pytestmark = pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")


def test_the_order_is_by_chromosome_and_position_with_the_unplaced_last():
    table = pd.DataFrame({"chr": list("XX11"), "bp": [90, 100, 95, 1]}, list("cabz"))
    ranks, [note] = genomic_ranks(table, NAMES)
    assert ranks.tolist() == [1, 2, 0, 3] and note.items == ("d",)
    assert note.message.startswith("1 mediator was given no position")
    assert genomic_ranks(np.array([30, 200, 10, 20]), NAMES)[0].tolist() == [2, 3, 0, 1]
    assert genomic_ranks(table[["bp", "chr"]], NAMES)[0].tolist() == [1, 2, 0, 3]  # by the header


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        (np.ones((3, 2)), "a row for each of the 4"),
        ("auto", "positions is a path"),
        (pd.DataFrame(np.ones((4, 3)), NAMES), "with two columns"),
        (pd.DataFrame(np.ones((4, 2))), "places none"),
        (pd.DataFrame({"first": 1, "second": "X"}, NAMES), "chromosome first"),
        (np.array([[10, 1], [20, 1], [30, 2], [40, 2]]), "chromosome first"),
        (pd.Series([1, 2], ["a", "a"]), "repeats the labels 'a'"),
    ],
)
def test_bad_positions_are_refused(positions, message):
    with pytest.raises(gkms.InputError, match=message):
        genomic_ranks(positions, NAMES)


def test_the_command_reads_them_and_says_when_they_are_not_needed(tmp_path, monkeypatch):
    study = roles(linear())
    place = np.arange(P)
    table = pd.DataFrame(study["mediators"]).add_prefix("cg")
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"chr": "chr1", "bp": place}, table.columns).to_csv("at.csv", index_label="probe")
    table = table.assign(x=study["exposure"], y=study["outcome"], v=study["confounders"][:, 0])
    table.to_csv("study.csv", index=False)
    flags = "--exposure x --outcome y --confounders v --columns cg* --statistic lasso --out out"
    assert main(["select", "study.csv", *flags.split(), "--positions", "at.csv"]) == 0
    report = (tmp_path / "out" / "report.html").read_text()
    assert "positions were not needed" in report and "--holdout 0.3" in report
