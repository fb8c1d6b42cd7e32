"""Effects as a result folder stores them: described in run.json, with their tables in the data."""

import pandas as pd

from gkms_jax.aliases import Settings
from gkms_jax.effects.record import Effects
from gkms_jax.storage.archive import Tree
from gkms_jax.storage.spreadsheet import csv_bytes

#: Each CSV file, and the attribute of Effects that it holds.
TABLES = {"effects.csv": "table", "effects_summary.csv": "summary"}


def csv_files(effects: Effects) -> dict[str, bytes]:
    return {name: csv_bytes(getattr(effects, table)) for name, table in TABLES.items()}


def description(effects: Effects) -> Settings:
    return {
        "contrast": effects.contrast,
        "scale": effects.scale,
        "settings": effects.settings,
        "notes": list(effects.notes),
    }


def to_tree(effects: Effects) -> Tree:
    proportion = effects.proportion
    return {
        "table": effects.table,
        "summary": effects.summary,
        "proportion": proportion.to_dict() if isinstance(proportion, pd.Series) else proportion,
        "bias": effects.bias,
    }


def from_tree(tree: Tree, described: Settings) -> Effects:
    """The inverse of `to_tree` and `description`. Format 1 has no proportion and no bias."""
    fields: Tree = tree | described | {"notes": tuple(described["notes"])}
    if isinstance(fields.get("proportion"), dict):
        fields["proportion"] = pd.Series(fields["proportion"], name="proportion")
    return Effects(**fields)
