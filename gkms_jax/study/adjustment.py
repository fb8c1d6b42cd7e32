"""The terms that stand for the confounders, in both paths and in the effects.

Every continuous confounder is a quadratic spline. Finer curves and products of confounders are
added where the exposure, the outcome or the mediators plainly follow them: a term that none of
them follows cannot confound (Belloni, Chernozhukov and Hansen 2014).
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import fdtrc, ndtr

from gkms_jax.errors import listing
from gkms_jax.study.redundancy import orthonormal_columns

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


def splines(confounders: np.ndarray) -> np.ndarray:
    """The confounders' columns, then the curves of the continuous ones if n allows."""
    n, c = confounders.shape
    bent = [
        term
        for column in confounders.T
        if _is_continuous(column)
        for term in curves(_scores(column))
    ]
    return np.column_stack(
        [confounders, *(bent if n >= SUBJECTS_A_CURVE * (c + len(bent)) else [])]
    )


def added_terms(
    blocks: Mapping[str, np.ndarray],
    base: np.ndarray,
    exposure: np.ndarray,
    outcome: np.ndarray,
    mediators: np.ndarray,
    units: int,
) -> AddedTerms:
    """Try each term in turn, the best supported first.

    Args:
        blocks: each confounder's columns. base: the terms that are always there.
        units: how many rows are independent.
    """
    n, p = mediators.shape
    columns = np.empty((n, 0))
    candidates = dict(_candidates(blocks, most=n // 2))
    if not candidates:
        return AddedTerms(columns, (), [])
    asked = _scores(mediators[:, np.linspace(0, p - 1, min(p, MOST_MEDIATORS)).astype(int)])
    targets = np.column_stack([outcome, asked.mean(axis=1), asked])
    judge = _Judge(base, exposure, targets, asked.shape[1])
    evidence = {name: judge.p_value(block) for name, block in candidates.items()}

    names = []
    refused = []
    for name in sorted(evidence, key=evidence.__getitem__):
        if evidence[name] > 10 * LEVEL or judge.p_value(candidates[name]) > LEVEL:
            continue
        widened = np.hstack([columns, candidates[name]])
        trial = _Judge(np.hstack([base, widened]), exposure, targets, asked.shape[1])
        has_room = trial.rank - judge.rank + columns.shape[1] <= units / SUBJECTS_A_TERM
        if has_room and trial.exposure_left >= LEAST_EXPOSURE_LEFT * judge.exposure_left:
            columns = widened
            judge = trial
            names.append(name)
        else:
            refused.append(name)
    # A term that was refused may have been covered since by others.
    refused = [name for name in refused if judge.p_value(candidates[name]) <= LEVEL]
    return AddedTerms(columns, tuple(names), _warnings(refused))


class _Judge:
    """F tests of a block of terms, given those that are already adjusted for."""

    def __init__(self, terms: np.ndarray, exposure: np.ndarray, others: np.ndarray, asked: int):
        self._of_exposure = orthonormal_columns(terms)
        self._of_others = orthonormal_columns(np.hstack([terms, exposure]))
        self._exposure = _rest(exposure, self._of_exposure)
        self._others = _rest(others, self._of_others)
        self._asked = asked
        self.rank = self._of_exposure.shape[1]
        self.exposure_left = float((self._exposure.var(axis=0) / exposure.var(axis=0)).min())

    def p_value(self, block: np.ndarray) -> float:
        others = _f_tests(block, self._of_others, self._others)
        others[-self._asked :] *= self._asked  # Bonferroni, over the single mediators
        return float(min(others.min(), _f_tests(block, self._of_exposure, self._exposure).min()))


def _f_tests(block: np.ndarray, basis: np.ndarray, rests: np.ndarray) -> np.ndarray:
    vectors, sizes, _ = np.linalg.svd(_rest(_scores(block), basis), full_matrices=False)
    new = vectors[:, sizes > 1e-5 * math.sqrt(len(block))]
    freedom = len(block) - basis.shape[1] - new.shape[1]
    if not new.size or freedom < 1:
        return np.ones(rests.shape[1])
    explained = np.sum((new.T @ rests) ** 2, axis=0)
    left = np.maximum(np.einsum("ij,ij->j", rests, rests) - explained, 1e-9)
    return fdtrc(new.shape[1], freedom, explained / new.shape[1] / (left / freedom))


def _candidates(blocks: Mapping[str, np.ndarray], most: int) -> Iterator[tuple[str, np.ndarray]]:
    """Named blocks of at most `most` columns."""
    lines = {}
    bent = {}
    for name, block in blocks.items():
        lines[name] = block
        if block.shape[1] == 1 and _is_continuous(block[:, 0]):
            lines[name] = _scores(block)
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
    return len(np.unique(column)) > 2


def _scores(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0, dtype=float)
    spread = np.sqrt(np.mean(centred**2, axis=0))
    return centred / np.where(spread > 0, spread, 1)


def _rest(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return values - basis @ (basis.T @ values)
