import json

import pandas as pd

from gkms_jax import read_table
from gkms_jax.readers.formats import opening
from gkms_jax.readers.tables.sheet import frame_sheet


def test_one_line_in_the_table_adds_a_format_with_named_parts(tmp_path, monkeypatch):
    def read(file):
        return frame_sheet(pd.DataFrame(json.load(file.stream)[file.part]), file.source)

    added = opening.Format(lambda file: file.suffix == ".json", read, containers=(".json",))
    monkeypatch.setattr(opening, "FORMATS", (added, *opening.FORMATS))
    parts = {"first": {"id": ["a"], "x": [0.5]}, "second": {"id": ["b", "c"], "x": [1.5, 2.5]}}
    (tmp_path / "tables.json").write_text(json.dumps(parts))
    table = read_table(f"{tmp_path}/tables.json:second")
    assert table["x"].to_dict() == {"b": 1.5, "c": 2.5}
