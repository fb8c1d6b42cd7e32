import numpy as np
import pandas as pd
import pytest

from gkms_jax import GkmsWarning, InputError

VISITS = """id,visit,age,score
a,m12,71,14
a,bl,70,10
a,y2,72,
a,m06,70,11
b,sc,60,1
b,bl,61,20
c,m06,80,5
d,bl,75,
d,m06,75,3
e,bl,50,8
e,m120,60,2
e,m24,52,7
"""


def test_change_from_baseline_carries_the_last_observation_forward(read):
    with pytest.warns(GkmsWarning, match="no baseline: 'c'"):
        table = read(VISITS, visit="visit", change="score")
        early = read(VISITS, visit="visit", change="score", until="m06")
    np.testing.assert_equal(table["score"].to_dict(), {"a": 4, "b": 0, "d": np.nan, "e": -6})
    assert table["age"].tolist() == [70, 61, 75, 50]
    assert "no baseline: 'c'" in table.attrs["notes"][0]
    assert early["score"].dropna().tolist() == [1, 0, 0]


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%d %H:%M", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y"])
def test_dated_visits_start_at_each_subjects_first(read, form):
    days = pd.to_datetime(["2021-03-01", "2020-12-31", "2022-01-01", "2023-01-01"]).strftime(form)
    dated = "id,on,y\na,{},5\na,{},1\nb,{},2\nb,{},4\n".format(*days)
    assert read(dated, visit="on", change="y")["y"].tolist() == [4, 2]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,m12,71,15", "repeats a visit of 'a'"),
        ("a,01/02/2024,1,1", "the day or the month"),
        ("a,last,1,1", "in order"),
        ("a,v3,1,1", "one way"),
    ],
)
def test_unclear_visits_are_refused(read, row, message):
    with pytest.raises(InputError, match=message):
        read(VISITS + row, visit="visit", change="score")


@pytest.mark.parametrize(
    "events",
    [
        ("baseline_arm_1", "month_6_arm_1", "month_12_arm_1"),
        ("baseline_year_1_arm_1", "6_month_follow_up_arm_1", "2_year_follow_up_y_arm_1"),
    ],
)
def test_redcaps_events_are_in_order(read, events):
    rows = [f"a,{events[k]},{score}" for k, score in ((2, 9), (0, 1), (1, 4))]
    assert read("\n".join(["id,event,y", *rows]), visit="event", change="y")["y"].tolist() == [8]


def test_only_a_stray_visit_may_be_skipped(read):
    with pytest.raises(InputError, match="at 'enrolment'") as refusal:
        read(VISITS.replace("bl", "enrolment"), visit="visit", change="score")
    assert "missing" not in str(refusal.value)
    text = VISITS.replace("c,m06", "c,bl") + "a,unscheduled,1,1"
    with pytest.raises(InputError, match="missing='unscheduled'"):
        read(text, visit="visit", change="score")
    with pytest.warns(GkmsWarning, match="naming no visit"):
        assert read(text, visit="visit", change="score", missing="unscheduled")["score"]["a"] == 4
