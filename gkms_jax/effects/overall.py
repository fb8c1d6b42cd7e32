"""How much of an effect passes through all the candidates together, with no selection."""

import math
import warnings
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple, get_args

import jax
import numpy as np
import pandas as pd
from scipy.special import chdtri

from gkms_jax.aliases import Columns, Prevalence, Settings
from gkms_jax.backend.memory import free_bytes
from gkms_jax.backend.runtime import find_devices, numerics
from gkms_jax.choices import DeviceKind, FamilyChoice, Incomplete, PathA, Transform
from gkms_jax.effects import inputs, intervals, proportion, wording
from gkms_jax.effects.checks import INTERACTION_LEVEL
from gkms_jax.effects.choices import Units
from gkms_jax.effects.contrast import Contrasts, contrasts_of
from gkms_jax.effects.frames import SUMMARY, Labels
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.mean_scale import on_mean_scale
from gkms_jax.effects.record import Effects
from gkms_jax.effects.standardise import exposure_terms
from gkms_jax.errors import GkmsWarning, InputError, check_choice, check_fraction
from gkms_jax.kernels.effects import overall as kernels
from gkms_jax.result import Selection
from gkms_jax.study.least_squares import cluster_sums, orthonormal_columns, rest, score_tests
from gkms_jax.study.record import Study

# Per independent candidate. It would predict best if they explained 80% of the outcome: far less
# than cross-validation would choose, since shrinkage biases the effect and noise only widens it.
PENALTY = 0.25
UNITS_A_CANDIDATE = 10  # with so many independent rows for each, there is no penalty
SHORTLIST = 128
MOST_UNPENALISED = 20
BLOCK_CELLS = 2**22
COPIES = 6  # of an n × min(n, p) matrix that are held at once
NOTABLE_MISS = 0.15

_apply = jax.jit(kernels.Operator.__call__)


class Fit(NamedTuple):
    """All that any contrast needs, without the candidates. The direct fit precedes the total."""

    duals: np.ndarray  # (2, terms, n)
    residuals: np.ndarray  # (2, classes, n)
    candidates: np.ndarray  # their number
    missed: np.ndarray  # the share of an effect along α that would count as direct


class _Terms(NamedTuple):
    """The exposure's standardised terms."""

    rows: np.ndarray  # (terms, n)
    reference: np.ndarray
    steps: np.ndarray  # (reported contrasts, terms)


def overall_effects(
    result: Selection | None = None,
    *,
    exposure: Columns | None = None,
    mediators: Columns | None = None,
    outcome: Columns | None = None,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    reference: Hashable | None = None,
    exposed: Hashable | None = None,
    scale: Units = "original",
    level: float = 0.95,
    family: FamilyChoice = "auto",
    quantile: float | None = None,
    path_a: PathA | None = None,
    clusters: Columns | None = None,
    weights: Columns | None = None,
    prevalence: Prevalence | None = None,
    incomplete: Incomplete = "auto",
    transform: Transform = "auto",
    min_present: float = 0.0,
    device: DeviceKind = "auto",
) -> Effects:
    """Estimate the direct, indirect and total effects through all candidates together.

    It needs no selection, and the candidates may outnumber the subjects. Effects of opposite sign
    cancel in it. The arguments are as for `estimate_effects`, but every effect is a difference in
    a mean, which `scale` of the result names. Its `summary` and `proportion` hold the answer.

    Args:
        result: a selection, of which all candidates and all rows are used; or else give the data.
    """
    arguments = dict(locals())
    check_choice("scale", scale, get_args(Units))
    check_fraction("level", level, example=0.95)
    if path_a is not None:
        check_choice("path_a", path_a, get_args(PathA))
    study = inputs.study_of(result, arguments)
    if result is None:
        curved = path_a == "spline"
        fit = _fit(study, curved, device)
    else:
        curved = _is_curved(result)
        if path_a is not None and curved != (path_a == "spline"):
            raise InputError(
                "Overall effects follow a result's path_a. Leave it out, or give data."
            )
        fit = Fit(**with_overall(result, device).study.overall or {})

    standardized = scale == "standardized"
    contrasts = contrasts_of(study, reference, exposed, per_sd=standardized, straight=not curved)
    values, phrase = on_mean_scale(study, scale)
    unit = study.outcome.std(ddof=1) if standardized and study.family == "gaussian" else 1
    terms = _terms(study, contrasts, curved)
    inference = _inference(study, fit, terms, values, level)
    inference = inference.mapped(lambda effect: effect / unit)
    cautions = list(study.warnings) if result is None else []
    if fit.missed > NOTABLE_MISS:
        cautions.append(wording.MISSED.format(min(float(fit.missed), 1)))
    cautions += _slope_warnings(study, fit, terms, inference, list(contrasts.labels.values()))
    for caution in cautions:
        warnings.warn(caution, GkmsWarning, stacklevel=2)

    settings = inputs.described(study) | {"model": "ridge", "candidates": int(fit.candidates)}
    settings["penalised"] = _is_penalised(study, int(fit.candidates))
    settings |= {"path_a": "spline" if curved and not study.exposure_levels else "linear"}
    settings |= {"reference": contrasts.values[0], "exposed": contrasts.values[1:]}
    settings |= {"scale": scale, "level": float(level), "sandwich": True, "warnings": cautions}
    shown = [wording.CANCELS, *contrasts.notes, *(inputs.changes(study) if result is None else ())]
    labels = Labels.of(study, list(contrasts.labels.values()))
    nothing = dict.fromkeys(("alpha", "beta", "indirect"), inference.part(slice(0)))
    return Effects(
        table=labels.paths(nothing, [], "mediator"),
        summary=labels.frame(inference, SUMMARY),
        contrast="; ".join(contrasts.labels.values()),
        scale=phrase,
        settings=settings,
        notes=(*cautions, *shown, *wording.overall_guide(study)),
        proportion=labels.proportion(proportion.fieller(inference)),
        remarks={"summary": shown},
    )


def with_overall(result: Selection, device: DeviceKind = "auto") -> Selection:
    """The result with the fit of its overall effects, which a result folder keeps."""
    study = result.study
    if study.overall is not None:
        return result
    if study.pool is None:
        raise InputError(
            "This result was saved without its overall effects, and has only its selected "
            "mediators. Give overall_effects the data: exposure=, mediators=, outcome=."
        )
    fit = _fit(study.pool, _is_curved(result), device)
    return replace(result, study=replace(study, overall=fit._asdict()))


def overall_beside(
    result: Selection, effects: Effects | None, asked: Settings | None = None
) -> Effects | None:
    """Of the contrast of `effects`, or else that `asked` for; None if the result has no fit.

    Their warnings are kept and not raised.
    """
    if result.study.overall is None:
        return None
    if effects is not None:
        values = effects.settings.get("exposed", ())
        asked = effects.settings | {"exposed": values[0] if len(values) == 1 else None}
    names = ("reference", "exposed", "level", "scale")
    options = {name: value for name, value in (asked or {}).items() if name in names}
    if options.get("scale") not in get_args(Units):
        options.pop("scale", None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GkmsWarning)
        overall = overall_effects(result, **options)
    if effects is None or options["exposed"] is None:
        return overall
    return replace(overall, contrast=effects.contrast)


def _is_curved(result: Selection) -> bool:
    return result.settings.get("path_a") == "spline"


def _is_penalised(study: Study, candidates: int) -> bool:
    return UNITS_A_CANDIDATE * candidates > _units(study)


def _units(study: Study) -> int:
    return len(study.rows if study.clusters is None else np.unique(study.clusters))


def _root_weights(study: Study) -> np.ndarray:
    weights = study.population_weights
    return np.ones(len(study.rows)) if weights is None else np.sqrt(weights)


def _terms(study: Study, contrasts: Contrasts, curved: bool) -> _Terms:
    is_curved = curved and not study.exposure_levels
    rows, reference, steps = exposure_terms(contrasts, study.adjustment, is_curved)
    return _Terms(rows, reference, steps[list(contrasts.labels)])


def _fit(study: Study, curved: bool, kind: DeviceKind) -> Fit:
    n, p = study.mediators.shape
    device = find_devices(kind)[0]
    needed = 8 * COPIES * n * min(n, p)
    if needed > free_bytes(device):
        raise InputError(
            f"The overall effects of {p:,} candidates in {n:,} rows need {needed / 2**30:.0f} GiB, "
            "which is more than is free. Use a machine with more memory, or fewer candidates."
        )
    root = _root_weights(study)
    basis = np.linalg.qr(root[:, None] * orthonormal_columns(study.adjustment))[0]
    terms = _terms(study, contrasts_of(study, None, None, per_sd=True, straight=True), curved)
    exposure = rest((terms.rows * root).T, basis).T
    outcome = rest((on_mean_scale(study, "original").values * root).T, basis).T
    spread = _spread(outcome)
    responses = np.vstack([exposure, outcome / spread])
    clusters = np.arange(n) if study.clusters is None else study.clusters
    bar = chdtri(np.linalg.matrix_rank(responses), 0.5 / p)  # half a candidate passes by chance

    with numerics(device, float64=True):
        ridge, factors, times_gram = _ridge(study, root, basis.T)
        likeliest = _likeliest(study, responses, np.asarray(_apply(ridge, responses)), factors)
        shortlist = kernels.unit_residuals(
            study.mediators[:, likeliest].astype(float), root, basis.T
        )
        variables = basis.T, exposure, outcome / spread, np.asarray(shortlist[0]).T
        most = min(MOST_UNPENALISED, _units(study) // 8, p)
        fits = kernels.direct_and_total(ridge, *variables, clusters, bar, most=most)
        duals, residuals = map(np.stack, zip(*jax.device_get(fits), strict=True))
    if not np.isfinite(duals).all() or not np.isfinite(residuals).all():
        raise InputError(
            f"The candidates and confounders determine the exposure {study.exposure_name!r}, so it "
            "has no direct effect to estimate. Leave out the candidates that define it."
        )
    along_alpha = np.sum(duals * times_gram(duals[1]), axis=-1)
    missed = np.max(along_alpha[0] / np.maximum(along_alpha[1], kernels.JITTER))
    return Fit(duals, residuals * spread, np.array(len(set(study.candidates))), np.array(missed))


def _spread(rows: np.ndarray) -> np.ndarray:
    spread = np.sqrt(np.mean(rows**2, axis=1, keepdims=True))
    return np.where(spread > 0, spread, 1)


def _ridge(
    study: Study, root: np.ndarray, basis: np.ndarray
) -> tuple[kernels.Operator, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """With the factor that scales each candidate, and a product with the subjects' Gram matrix."""
    n, p = study.mediators.shape
    if p <= n:
        columns, factor = kernels.unit_residuals(study.mediators.astype(float), root, basis)
        penalty = PENALTY * p if _is_penalised(study, len(set(study.candidates))) else 1e-8 * n
        ridge = kernels.tall_ridge(columns, penalty)
        on_host = np.asarray(columns)
        return ridge, np.asarray(factor), lambda rows: rows @ on_host @ on_host.T
    width = math.ceil(p / math.ceil(n * p / BLOCK_CELLS))
    gram = jax.device_put(np.zeros((n, n)))
    factors = []
    for start in range(0, p, width):
        block = study.mediators[:, start : start + width]
        if block.shape[1] < width:  # one shape compiles once
            block = np.pad(block, ((0, 0), (0, width - block.shape[1])))
        columns, factor = kernels.unit_residuals(block, root, basis)
        gram = kernels.add_block(gram, columns)
        factors.append(np.asarray(factor))
    ridge = kernels.wide_ridge(gram, PENALTY * p)
    on_host = np.asarray(gram)
    return ridge, np.concatenate(factors)[:p], lambda rows: rows @ on_host


def _likeliest(
    study: Study, responses: np.ndarray, left: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """The candidates that go most with what the ridge leaves of the exposure and outcome."""
    directions = (left * _root_weights(study)).astype(study.mediators.dtype)
    products = directions @ study.mediators * factors
    fits = np.sum(products * (np.linalg.pinv(left @ responses.T, rcond=1e-9) @ products), axis=0)
    return np.argsort(-fits, kind="stable")[:SHORTLIST]


def _inference(
    study: Study, fit: Fit, terms: _Terms, outcome: np.ndarray, level: float
) -> Inference:
    """Sandwich errors. The indirect effect's influence is the total's less the direct one's."""
    root = _root_weights(study)
    duals = terms.steps @ np.linalg.solve(fit.duals @ (terms.rows * root).T, fit.duals)
    centred = outcome - outcome.mean(axis=1, keepdims=True)
    direct, total = duals @ (centred * root).T
    influence = cluster_sums(duals[:, :, None] * fit.residuals[:, None], study.clusters)
    estimate = np.stack([direct, total - direct, total], axis=-1).reshape(-1, 3)
    influence = np.stack([influence[0], influence[1] - influence[0], influence[1]], axis=2)
    influence = influence.reshape(len(estimate), 3, -1)
    freedom = intervals.satterthwaite(influence).min(axis=1, keepdims=True)  # Fieller's needs one
    return intervals.symmetric(estimate, np.linalg.norm(influence, axis=-1), level, freedom)


def _slope_warnings(
    study: Study, fit: Fit, terms: _Terms, inference: Inference, labels: list[str]
) -> list[str]:
    """If the candidates' joint slope follows the exposure, and that matters to the indirect effect.

    An interaction does this, and so does any risk or rate that is not linear in the candidates.
    """
    root = _root_weights(study)
    classes = fit.residuals.shape[1]
    for index, (left, without_candidates) in enumerate(zip(*fit.residuals, strict=True)):
        explained = without_candidates - left
        products = terms.rows * explained
        main = np.linalg.qr(np.vstack([root, terms.rows * root, explained]).T)[0]
        products = rest(products.T, main).T
        left = rest(left, main)
        p = classes * float(score_tests(cluster_sums(products * left, study.clusters)))
        gains = np.linalg.lstsq(products.T, left)[0]  # in the slope, as a share of it
        for row, (label, step) in enumerate(zip(labels, terms.steps, strict=True)):
            at = row * classes + index, 1
            estimate = inference.estimate[at]
            ends = estimate * (1 + np.array([terms.reference, terms.reference + step]) @ gains)
            matters = np.abs(ends - estimate).max() > (inference.high[at] - estimate) / 2
            if p < INTERACTION_LEVEL and matters:
                of_class = f" and the class {study.outcome_levels[index]!r}" if classes > 1 else ""
                return [wording.UNEQUAL_SLOPES.format(p, label + of_class, *ends)]
    return []
