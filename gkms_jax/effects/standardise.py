"""A study as the kernels' standardised sample, and the way back to the user's units."""

import jax
import numpy as np
from numpy.typing import ArrayLike

from gkms_jax.aliases import Settings
from gkms_jax.backend.runtime import numerics
from gkms_jax.effects.contrast import Contrasts
from gkms_jax.errors import InputError, listing
from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.effects.estimands import Layout
from gkms_jax.kernels.effects.path_a import DRAWS
from gkms_jax.kernels.effects.sample import Sample
from gkms_jax.kernels.models.families import LOGISTIC_SD
from gkms_jax.kernels.models.regression import Response
from gkms_jax.study.adjustment import curves
from gkms_jax.study.least_squares import dependent_columns, weighted_fit
from gkms_jax.study.outcomes import robust_spread
from gkms_jax.study.record import SPARE_ROWS, Study

FEWEST_CLUSTERS = 4


def standardise(study: Study, contrasts: Contrasts, rows: str, *, curved: bool) -> Sample:
    """Refuse what these rows cannot estimate. `rows` is what messages call them.

    The sample holds NumPy arrays, which can go to any device or worker.
    """
    is_kept = ~dependent_columns(study.adjustment)
    confounders = study.adjustment[:, is_kept]
    exposure, reference, steps = exposure_terms(contrasts, confounders, curved)
    _check_estimable(study, exposure.T, confounders, rows)
    order = _order(study)
    study = study.with_rows(order)
    discrete = _by_size(discrete_columns(study))
    weights = study.weights
    background = np.vstack([np.ones(len(order)), _scores(confounders[order].T)])
    exposure = exposure[:, order]
    products = 0 if study.moderation is None else is_kept[-study.moderation.shape[1] :].sum()
    fields = {
        "background": background,
        "exposure": exposure,
        "moderation": _moderation(study, background, exposure, products) if products else None,
        "mediators": _scores(study.mediators.T),
        "response": _response(study),
        "reference": reference,
        "steps": steps,
        "weights": None if weights is None else weights / weights.mean(),
        "clusters": None if study.clusters is None else jax.device_get(Clusters.of(study.clusters)),
        "prevalence": None if study.prevalence is None else np.array(study.prevalence),
        "discrete": discrete,
        "turns": _turns(study) if discrete else None,
    }
    sample = Sample(**fields)  # type: ignore[arg-type]
    return sample if study.quantile is None else _smoothed(sample, study.quantile)


def original_units(study: Study, layout: Layout) -> np.ndarray:
    """What to multiply a contrast's standardised effects by."""
    mediators = np.ascontiguousarray(study.mediators.T, float).std(axis=1, ddof=1)
    outcome = study.outcome.std(ddof=1) if has_units(study.family) else 1.0
    units = np.full(layout.size, outcome)
    units[layout.alpha] = mediators
    for slopes in (units[layout.beta], units[layout.beta_exposed]):
        slopes /= mediators[: len(slopes)]
    return units


def has_units(family: str) -> bool:
    return family in ("gaussian", "quantile")


def discrete_columns(study: Study) -> list[list[int]]:
    """The indicator columns of each binary or categorical mediator."""
    categorical = study.categorical_columns
    taken = {j for columns in categorical for j in columns}
    binary = [j for j, column in enumerate(study.mediators.T) if len(np.unique(column)) == 2]
    return [[j] for j in binary if j not in taken] + categorical


def design_of(sample: Sample) -> np.ndarray:
    """`Sample.design` with nothing to compile."""
    terms = sample.exposure[slice(0) if sample.interacting is None else sample.interacting]
    products = [term * sample.mediators for term in terms]
    return np.vstack([sample.background, sample.exposure, sample.mediators, *products])


def population_weights(sample: Sample) -> np.ndarray:
    ones = np.ones(sample.exposure.shape[1])
    if sample.prevalence is None:
        return ones if sample.weights is None else np.asarray(sample.weights)
    with numerics(float64=True):
        return np.asarray(jax.jit(Sample.weighted)(sample, ones).population)


def path_a_fit(sample: Sample, rows: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of `rows` on path a's design, and their residuals as rows."""
    design = np.vstack([sample.background, sample.exposure])
    coefficients, errors = weighted_fit(design.T, np.transpose(rows), population_weights(sample))
    return coefficients, errors.T


def path_b_residuals(sample: Sample) -> np.ndarray:
    """What path b's design leaves of a continuous outcome."""
    outcome = np.asarray(sample.response.values)[:, None]
    return weighted_fit(design_of(sample).T, outcome, population_weights(sample))[1].ravel()


def residual_spread(sample: Sample) -> float:
    squares = path_b_residuals(sample) ** 2
    return float(np.sqrt(np.average(squares, weights=population_weights(sample))))


def _moderation(
    study: Study, background: np.ndarray, exposure: np.ndarray, products: int
) -> np.ndarray:
    """`Sample.moderation`, if the last `products` rows are the exposure times a confounder.

    A study keeps only the products, so each one's confounder is found as the one that fits exactly.
    """
    terms, n = exposure.shape
    rows = background[-products:]
    slopes = np.zeros((terms, *background.shape))
    least_error = np.full(products, np.inf)
    for confounder in _scores(study.confounders.T):
        factors = np.vstack([np.ones(n), confounder])
        design = np.vstack([factors, *(term * factors for term in exposure)])
        coefficients, errors = weighted_fit(design.T, rows.T, np.ones(n))
        error = np.linalg.norm(errors, axis=0)
        by_term = coefficients[2:].reshape(terms, 2, products)
        own = np.einsum("tfp,fn->tpn", by_term, factors)
        is_better = error < least_error
        slopes[:, -products:][:, is_better] = own[:, is_better]
        least_error = np.minimum(error, least_error)
    return slopes


def _by_size(mediators: list[list[int]]) -> tuple[np.ndarray, ...]:
    sizes = sorted({len(columns) for columns in mediators})
    return tuple(np.array([own for own in mediators if len(own) == size]) for size in sizes)


def _turns(study: Study) -> np.ndarray:
    """Part of a rule of integration, and so the same whatever the seed."""
    return np.random.default_rng(0).integers(DRAWS, size=study.mediators.T.shape)


def exposure_terms(
    contrasts: Contrasts, confounders: np.ndarray, curved: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The standardised terms, their values at the reference, and each contrast's step in them."""
    n = contrasts.exposure.shape[1]
    reference = contrasts.reference[:, None]
    values = np.hstack([contrasts.exposure, reference, reference + np.diag(contrasts.steps)])
    terms = _scores(values, like=n)
    if curved:
        terms = _scores(np.vstack([terms, *curves(terms)]), like=n)
        is_new = ~dependent_columns(np.hstack([confounders, terms[:, :n].T]))[-len(terms) :]
        is_new[0] = True  # an exposure with three values has room for one curve only
        terms = terms[is_new]
    return terms[:, :n], terms[:, n], terms[:, n + 1 :].T - terms[:, n]


def _order(study: Study) -> np.ndarray:
    """The order to put the rows in, which for survival is that of time."""
    if study.family == "cox":
        return np.argsort(study.outcome[:, 0], kind="stable")
    return np.arange(len(study.rows))


def _response(study: Study) -> Response:
    outcome = study.outcome.astype(float)
    rows = np.arange(len(outcome))
    fields = {"values": outcome, "first_tied": rows, "last_tied": rows}
    if has_units(study.family):
        fields["values"] = _scores(outcome[None, :])[0]
    if study.family == "cox":
        time = outcome[:, 0]
        fields["values"] = outcome[:, 1]
        fields["first_tied"] = np.searchsorted(time, time)
        fields["last_tied"] = np.searchsorted(time, time, side="right") - 1
    if len(study.outcome_levels) and study.family != "binomial":
        fields["classes"] = np.eye(len(study.outcome_levels))[:, outcome.astype(int)]
    return Response(**fields)  # type: ignore[arg-type]


def _smoothed(sample: Sample, quantile: float) -> Sample:
    """With the bandwidth of He, Pan, Tan and Zhou (2023), which shrinks as n grows."""
    n = sample.exposure.shape[1]
    spread = robust_spread(path_b_residuals(sample))
    width = spread * ((sample.mediator_rows.stop + np.log(n)) / n) ** 0.4 / LOGISTIC_SD
    smoothing: Settings = {"quantile": np.array(quantile), "bandwidth": np.array(width)}
    return sample._replace(response=sample.response._replace(**smoothing))


def _scores(variables: np.ndarray, like: int | None = None) -> np.ndarray:
    """Rows with mean 0 and SD 1 in their first `like` columns."""
    # The memory layout decides the last digits of a sum.
    variables = np.ascontiguousarray(variables, float)
    observed = variables[:, :like]
    spread = observed.std(axis=1, ddof=1, keepdims=True)
    return (variables - observed.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)


def _check_estimable(
    study: Study, exposure: np.ndarray, confounders: np.ndarray, rows: str
) -> None:
    n, p = study.mediators.shape
    c = confounders.shape[1]
    k = exposure.shape[1]
    needed = 1 + c + k + p + SPARE_ROWS
    if n < needed:
        raise InputError(
            f"{n} {rows} are too few for the effects of {p} mediators, which need at least "
            f"{needed}. Use more rows, or fewer mediators: select at a lower fdr, or average "
            "those that belong together."
        )
    if study.clusters is not None and len(np.unique(study.clusters)) < FEWEST_CLUSTERS:
        raise InputError(f"The {rows} are in under {FEWEST_CLUSTERS} clusters. Use more rows.")
    _check_outcome(study, rows)
    dependent = dependent_columns(np.hstack([confounders, exposure, study.mediators]))
    if dependent[: c + k].any():
        raise InputError(
            f"In the {rows}, the confounders determine the exposure {study.exposure_name!r}. "
            "Use more rows, or merge rare levels."
        )
    names = [name for name, lost in zip(study.names, dependent[c + k :], strict=True) if lost]
    if names:
        raise InputError(
            f"In the {rows}, the mediators {listing(names)} are constant or follow from the other "
            "variables, so they have no effect of their own. Call estimate_effects with the data "
            "and leave them out."
        )


def _check_outcome(study: Study, rows: str) -> None:
    outcome = study.outcome[:, 1] if study.family == "cox" else study.outcome
    if not outcome.any() or (study.family != "cox" and np.ptp(outcome) == 0):
        lack = "has no event" if study.family == "cox" else "does not vary"
        raise InputError(f"The outcome {study.outcome_name!r} {lack} in the {rows}. Use more rows.")
    if study.family == "multinomial":
        absent = [level for code, level in enumerate(study.outcome_levels) if code not in outcome]
        if absent:
            raise InputError(
                f"The outcome {study.outcome_name!r} is never {listing(absent)} in the {rows}. "
                "Use more rows, or merge rare classes."
            )
