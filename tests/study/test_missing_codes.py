import numpy as np
import pandas as pd
import pytest

from gkms_jax import read_table
from gkms_jax.readers.joining.inputs import Request, read_inputs
from gkms_jax.readers.tables.cells import Conventions
from gkms_jax.study.prepare import prepare

ROLES = {"exposure": "x", "mediators": ["m"], "outcome": "y", "confounders": ["age"]}


@pytest.fixture
def path(tmp_path):
    values = np.random.default_rng(0).normal(size=(30, 4))
    frame = pd.DataFrame(values, columns=["x", "m", "y", "age"])
    frame.loc[3, "age"] = 999
    frame.loc[5, "y"] = np.nan  # so that a row is dropped before the search
    frame.to_csv(tmp_path / "study.csv", index=False)
    return str(tmp_path / "study.csv")


def mentions_code(study):
    return any("outlying value 999" in note.message for note in study.notes)


def test_a_value_declared_real_to_read_table_is_not_pointed_out(path):
    assert mentions_code(prepare(**ROLES, data=pd.read_csv(path)))
    assert not mentions_code(prepare(**ROLES, data=read_table(path, not_missing=999)))


def test_a_value_declared_real_in_a_request_is_not_pointed_out(path):
    request = Request([path], "age", ["y"], conventions=Conventions(not_missing=("999",)))
    inputs = read_inputs(request)
    study = prepare(
        exposure=inputs.roles["age"], mediators=inputs.mediators, outcome=inputs.roles[["y"]]
    )
    assert 999 in study.exposure
    assert not mentions_code(study)
