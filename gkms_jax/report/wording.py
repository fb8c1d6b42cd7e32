"""Phrases that several sections share."""

from gkms_jax.report.formatting import series
from gkms_jax.result import Selection, dropped_items
from gkms_jax.statistics import BY_NAME

DROPPED = {"rows": "input row", "mediators": "candidate", "confounders": "confounder"}


def statistic_description(name: str) -> str:
    if name not in BY_NAME:
        return f"the custom statistic {name}"
    description: str = BY_NAME[name].description  # type: ignore[attr-defined]
    return description


def row_noun(result: Selection) -> str:
    """In clusters, a row may be one of a subject's visits."""
    return "subjects" if result.study.clusters is None else "rows"


def dropped_phrase(result: Selection) -> str:
    """What was dropped, as "2 input rows and 1 candidate"; empty if nothing was."""
    phrases = []
    for kind, noun in DROPPED.items():
        count = len(dropped_items(result, kind))
        if count:
            phrases.append(f"1 {noun}" if count == 1 else f"{count:,} {noun}s")
    return series(phrases)
