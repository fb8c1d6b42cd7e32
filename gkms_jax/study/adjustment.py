"""The terms that stand for the confounders, in both paths and in the effects.

Every continuous confounder is a quadratic spline. Finer curves and products of confounders are
added where the exposure, the outcome or the mediators plainly follow them: a term that none of
them follows cannot confound (Belloni, Chernozhukov and Hansen 2014). So are products of the
exposure and a confounder: a candidate that shares one with the outcome would stand in for it.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.special import ndtr

from gkms_jax.errors import listing
from gkms_jax.study.blocks import spaced
from gkms_jax.study.least_squares import f_tests, orthonormal_columns, rest, standard_scores

SUBJECTS_A_CURVE = 5  # with fewer for each term, continuous confounders stay straight lines
SUBJECTS_A_TERM = 8  # the same for the terms that are added
LEVEL = 0.002  # of the test that adds a term
MOST_MEDIATORS = 256  # that are asked
MOST_FOR_TRIPLES = 5  # confounders
# How many knots, and how far they reach in normal scores.
KNOTS = {"a finer curve": (4, 1.2), "a yet finer curve": (12, 2.2)}
LEAST_EXPOSURE_LEFT = 0.05

Scores = TypeVar("Scores")


class AddedTerms(NamedTuple):
    columns: np.ndarray  # (n, terms)
    names: tuple[str, ...]
    warnings: list[str]


def curves(scores: Scores) -> tuple[Scores, Scores]:
    """With the standardised values, in NumPy or JAX, a quadratic spline with a knot at 0."""
    return scores * scores, scores * abs(scores)  # type: ignore[operator, arg-type]


def splines(confounders: np.ndarray, whole: int | None = None) -> np.ndarray:
    """The confounders' columns, then the curves of the continuous ones if n allows.

    A part of a study with `whole` rows keeps that study's curves, as long as they can be fitted.
    """
    n, c = confounders.shape
    bent = [
        term
        for column in confounders.T
        if _is_continuous(column)
        for term in curves(standard_scores(column))
    ]
    terms = c + len(bent)
    has_room = (whole or n) >= SUBJECTS_A_CURVE * terms and n >= 2 * terms
    return np.column_stack([confounders, *(bent if has_room else [])])


class Responses(NamedTuple):
    """What a term may explain."""

    exposure: np.ndarray
    outcome: np.ndarray
    mediators: np.ndarray
    clusters: np.ndarray | None


def further_terms(
    blocks: Mapping[str, np.ndarray],
    base: np.ndarray,
    responses: Responses,
    weights: np.ndarray | None,
) -> tuple[AddedTerms, AddedTerms]:
    """Beyond `base`: the confounders' curves and products, and their products with the exposure.

    `blocks` has each confounder's columns.
    """
    if not blocks:
        nothing = AddedTerms(np.empty((len(base), 0)), (), [])
        return nothing, nothing
    asked = responses.mediators[:, spaced(responses.mediators.shape[1], MOST_MEDIATORS)]
    judge = _Judge(base, responses._replace(mediators=asked))
    added, judge = _search(dict(_candidates(blocks, most=len(base) // 2)), judge, True)
    moderating, _ = _search(_moderating(blocks, responses.exposure, weights), judge, False)
    return added, moderating


def _moderating(
    blocks: Mapping[str, np.ndarray], exposure: np.ndarray, weights: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Products with the exposure. Both are centred, so its own slope stays its average effect."""

    def centred(columns: np.ndarray) -> np.ndarray:
        scores = standard_scores(columns)
        return scores if weights is None else scores - np.average(scores, axis=0, weights=weights)

    exposure = centred(exposure)
    return {
        f"the exposure × {name}": _all_products([exposure, centred(block)])
        for name, block in blocks.items()
        if exposure.shape[1] * block.shape[1] <= len(exposure) // 2
    }


class _Judge:
    """F tests of a block of terms, given those that are already adjusted for."""

    def __init__(self, terms: np.ndarray, responses: Responses):
        exposure, outcome, mediators, clusters = responses
        self._terms = terms
        self._responses = responses
        self._of_exposure = orthonormal_columns(terms)
        self._of_others = orthonormal_columns(np.hstack([terms, exposure]))
        self._exposure = rest(exposure, self._of_exposure)
        self._others = _others_left(outcome, mediators, self._of_others)
        self.rows = len(terms)
        self.units = len(terms) if clusters is None else clusters.max() + 1
        self.rank = self._of_exposure.shape[1]
        self.exposure_left = float((self._exposure.var(axis=0) / exposure.var(axis=0)).min())

    def given(self, block: np.ndarray) -> "_Judge":
        return _Judge(np.hstack([self._terms, block]), self._responses)

    def p_value(self, block: np.ndarray, asks_exposure: bool) -> float:
        clusters = self._responses.clusters
        asked = self._responses.mediators.shape[1]
        p = f_tests(block, self._of_others, self._others, clusters)
        p[-asked:] *= asked  # Bonferroni, over the single mediators
        if asks_exposure:
            p = np.append(p, f_tests(block, self._of_exposure, self._exposure, clusters))
        return float(p.min())


def _others_left(outcome: np.ndarray, mediators: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What `basis` leaves of the outcome, the mean of the mediators' scores, and those scores.

    All in one array, since new memory costs more here than the arithmetic does.
    """
    others = np.empty((len(basis), outcome.shape[1] + 1 + mediators.shape[1]))
    others[:, : outcome.shape[1]] = outcome
    scores = others[:, outcome.shape[1] + 1 :]
    np.subtract(mediators, mediators.mean(axis=0, dtype=float), out=scores)
    spread = np.sqrt(np.einsum("ij,ij->j", scores, scores) / len(scores))
    scores *= 1 / np.where(spread > 0, spread, 1)
    others[:, outcome.shape[1]] = scores.mean(axis=1)
    return dgemm(-1, others.T @ basis, basis.T, 1, others.T, overwrite_c=True).T


def _search(
    candidates: dict[str, np.ndarray], judge: _Judge, asks_exposure: bool
) -> tuple[AddedTerms, _Judge]:
    """Try each term in turn, the best supported first. The judge that results has them all."""

    def p_value(name: str) -> float:
        return judge.p_value(candidates[name], asks_exposure)

    evidence = {name: p_value(name) for name in candidates}
    columns = np.empty((judge.rows, 0))
    names = []
    refused = []
    for name in sorted(evidence, key=evidence.__getitem__):
        if evidence[name] > 10 * LEVEL or p_value(name) > LEVEL:
            continue
        trial = judge.given(candidates[name])
        has_room = trial.rank - judge.rank + columns.shape[1] <= judge.units / SUBJECTS_A_TERM
        if has_room and trial.exposure_left >= LEAST_EXPOSURE_LEFT * judge.exposure_left:
            columns = np.hstack([columns, candidates[name]])
            judge = trial
            names.append(name)
        else:
            refused.append(name)
    # A term that was refused may have been covered since by others.
    refused = [name for name in refused if p_value(name) <= LEVEL]
    return AddedTerms(columns, tuple(names), _warnings(refused)), judge


def _candidates(blocks: Mapping[str, np.ndarray], most: int) -> Iterator[tuple[str, np.ndarray]]:
    """Named blocks of at most `most` columns."""
    lines = {}
    bent = {}
    for name, block in blocks.items():
        lines[name] = block
        if block.shape[1] == 1 and _is_continuous(block[:, 0]):
            lines[name] = standard_scores(block)
            bent[f"the curve in {name}"] = name, np.hstack(curves(lines[name]))
            for phrase, (count, reach) in KNOTS.items():
                knots = np.quantile(lines[name], ndtr(np.linspace(-reach, reach, count)))
                yield f"{phrase} in {name}", np.maximum(lines[name] - np.unique(knots), 0) ** 2

    products = [
        {name: lines[name] for name in names}
        for size in (2, 3)[: 1 + (len(lines) <= MOST_FOR_TRIPLES)]
        for names in itertools.combinations(lines, size)
    ]
    for label, (own, curve) in bent.items():
        products += [{label: curve, other: lines[other]} for other in lines if other != own]
    for factors in products:
        if math.prod(factor.shape[1] for factor in factors.values()) <= most:
            yield " × ".join(factors), _all_products(list(factors.values()))


def _all_products(factors: list[np.ndarray]) -> np.ndarray:
    products = factors[0]
    for factor in factors[1:]:
        products = (products[:, :, None] * factor[:, None]).reshape(len(factor), -1)
    return products


def _warnings(refused: list[str]) -> list[str]:
    if not refused:
        return []
    return [
        f"The data follow {listing(refused)}, but there are too few subjects to adjust for that, "
        "or it would leave nothing of the exposure. It may pass for mediation. Merge the "
        "confounders' levels, or analyse fewer of them at a time."
    ]


def _is_continuous(column: np.ndarray) -> bool:
    return bool(((column > column.min()) & (column < column.max())).any())
