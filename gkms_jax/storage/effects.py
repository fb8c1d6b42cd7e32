"""Effects as a result folder stores them: described in run.json, with their tables in the data."""

import pandas as pd

from gkms_jax.aliases import Settings
from gkms_jax.effects.record import Effects, is_overall
from gkms_jax.effects.sensitivity import sensitivity
from gkms_jax.storage.archive import Tree
from gkms_jax.storage.spreadsheet import csv_bytes

#: Each CSV file, and the attribute of Effects that it holds.
FRAMES = {
    "effects.csv": "table",
    "effects_summary.csv": "summary",
    "effects_decomposition.csv": "decomposition",
    "effects_proportion.csv": "proportions",
    "effects_groups.csv": "groups",
    "effects_parts.csv": "parts",
    "effects_risks.csv": "risks",
    "effects_e_values.csv": "e_values",
}
SENSITIVITY = "effects_sensitivity.csv"
OVERALL = "overall_summary.csv"
OVERALL_PROPORTION = "overall_proportion.csv"
TABLES = (*FRAMES, SENSITIVITY, OVERALL, OVERALL_PROPORTION)


def csv_files(effects: Effects) -> dict[str, bytes]:
    """Every number that the report shows of them."""
    proportion = effects.proportion
    if isinstance(proportion, pd.Series):
        proportion = pd.DataFrame([proportion], pd.Index([effects.contrast], name="contrast"))
    if is_overall(effects):
        return {OVERALL: csv_bytes(effects.summary), OVERALL_PROPORTION: csv_bytes(proportion)}
    frames = {name: getattr(effects, attribute) for name, attribute in FRAMES.items()}
    if effects.table.empty:  # there is only a total effect
        del frames["effects_decomposition.csv"], frames["effects_proportion.csv"]
    elif effects.proportions is None and proportion.notna().any(axis=None):  # from format 2
        frames["effects_proportion.csv"] = proportion
    if effects.bias is not None:
        found = sensitivity(effects)
        ends = found.at(0)[["low", "high"]]
        frames[SENSITIVITY] = pd.concat([found.table, ends, effects.bias["slope"]], axis=1)
    return {name: csv_bytes(frame) for name, frame in frames.items() if frame is not None}


def description(effects: Effects | None) -> Settings | None:
    if effects is None:
        return None
    return {
        "contrast": effects.contrast,
        "scale": effects.scale,
        "settings": effects.settings,
        "notes": list(effects.notes),
        "remarks": effects.remarks,
    }


def to_tree(effects: Effects | None) -> Tree | None:
    if effects is None:
        return None
    tree = {name: getattr(effects, name) for name in (*FRAMES.values(), "bias", "proportion")}
    if isinstance(effects.proportion, pd.Series):
        tree["proportion"] = effects.proportion.to_dict()
    return tree


def from_tree(tree: Tree | None, described: Settings) -> Effects | None:
    """The inverse of `to_tree` and `description`. What an older format lacks gets its default."""
    if tree is None:
        return None
    fields: Tree = tree | described | {"notes": tuple(described["notes"])}
    if isinstance(fields.get("proportion"), dict):
        fields["proportion"] = pd.Series(fields["proportion"], name="proportion")
    return Effects(**fields)
