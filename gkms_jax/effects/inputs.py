"""The study that effects are of: a selection's, or one made from the data that were given."""

from gkms_jax.aliases import Settings
from gkms_jax.errors import InputError
from gkms_jax.result import Selection
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import Study

#: The arguments of `prepare`, with their defaults.
DEFAULTS = dict.fromkeys(["exposure", "mediators", "outcome", "confounders", "data"])
DEFAULTS |= dict.fromkeys(["clusters", "weights", "prevalence", "quantile"])
DEFAULTS |= {"family": "auto", "incomplete": "auto", "transform": "auto", "min_present": 0}


def study_of(result: object, arguments: Settings) -> Study:
    """`arguments` are all those of the public function, by name."""
    inputs = {
        name: arguments[name]
        for name, default in DEFAULTS.items()
        if arguments[name] is not None and (default is None or arguments[name] != default)
    }
    if result is None:
        missing = [role for role in ("exposure", "mediators", "outcome") if role not in inputs]
        if missing:
            raise InputError(
                f"Give the result of select, or the data: {', '.join(missing)} missing."
            )
        return prepare(**inputs)
    if not isinstance(result, Selection):
        raise InputError(
            f"The first argument must be the result of select, not a {type(result).__name__}. "
            "Give data by keyword: exposure=, mediators=, outcome=. Unpack a loaded one: result, "
            "_ = gkms.load(...)."
        )
    if inputs:
        raise InputError(
            f"A result already holds its data. Leave out {', '.join(inputs)}, or the result."
        )
    return result.study


def changes(study: Study) -> list[str]:
    """What was dropped from the data, filled in or transformed."""
    return [note.message for note in study.notes if note.kind != "info"]


def described(study: Study) -> Settings:
    """What a report must know of the study."""
    dropped = {
        str(name) for note in study.notes if note.kind == "confounders" for name in note.items
    }
    return {
        "exposure": study.exposure_name,
        "outcome": study.outcome_name,
        "confounders": [name for name in study.confounder_names if name not in dropped],
        "splines": study.has_splines,
        "terms": list(study.term_names),
        "family": study.family,
        "quantile": study.quantile,
        "rows": len(study.rows),
        "clusters": None if study.clusters is None else len(set(study.clusters.tolist())),
        "weighted": study.weights is not None,
        "prevalence": study.prevalence,
    }
