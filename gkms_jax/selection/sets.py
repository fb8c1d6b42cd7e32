"""Sets of near copies, as hypotheses beside the single candidates.

The candidates with a path a are joined into a tree by average linkage. A node's path a is its
weakest member's, and its path b is that of its members' signed sum, given all that lie outside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gkms_jax.kernels.conditional import linear
from gkms_jax.kernels.conditional.adafilter import PATH_A
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.program import fetched

LARGEST = 20  # members
ALIKE = 0.4  # the least mean correlation between a node's two halves, given the covariates
MOST_JOINED = 2000  # candidates, since joining them takes the square of their number


@dataclass(frozen=True, eq=False)
class Tree:
    """`members` has the units of each set, and `evidence` a column for it, as for the `units`."""

    units: int
    members: Sequence[np.ndarray] = ()
    evidence: np.ndarray = field(default_factory=lambda: np.zeros((3, 0)))

    @property
    def sizes(self) -> np.ndarray:
        """Of the units, and then of the sets."""
        return np.append(np.ones(self.units), [len(own) for own in self.members])

    def least_inside(self, values: np.ndarray) -> np.ndarray:
        """For each unit and set, the least value of the smaller ones within it."""
        least = np.full(len(values), np.inf)
        so_far = values[: self.units].copy()
        for index, own in enumerate(self.members, self.units):  # a set follows those within it
            least[index] = so_far[own].min()
            so_far[own] = min(least[index], values[index])
        return least


def joined(trees: Sequence[Tree]) -> Tree:
    """The trees of several blocks as one."""
    starts = np.cumsum([0, *(tree.units for tree in trees)])
    members = [
        own + start for tree, start in zip(trees, starts, strict=False) for own in tree.members
    ]
    return Tree(int(starts[-1]), members, np.hstack([tree.evidence for tree in trees]))


def tested(
    problem: Problem, fit: linear.Fit, evidence: np.ndarray, unit: np.ndarray, share: float
) -> Tree:
    """`evidence` is the units', and `share` is the linear test's part of the level."""
    log_p_a, log_p_b, hints = evidence
    _, column, widths = np.unique(unit, return_index=True, return_counts=True)
    joining = np.flatnonzero((log_p_a <= np.log(PATH_A)) & (widths == 1))  # so no category
    joining = joining[np.argsort(-hints[joining], kind="stable")[:MOST_JOINED]]
    rows = np.asarray(fit.white.variables)[column[joining]]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-10
    correlations = rows @ rows.T
    nodes = _nodes(correlations)
    members = [joining[node] for node in nodes]
    found = np.array([[log_p_a[own].max(), 0, hints[own].max()] for own in members]).reshape(-1, 3)

    # A set with no member in the fit has no path b to speak of, and keeps a p-value of 1.
    in_fit = np.count_nonzero(np.asarray(fit.coefficients)[-problem.p :], axis=1) > 0
    asked = [index for index, own in enumerate(members) if in_fit[column[own]].any()]
    # A set with a path b forms only if it seems to have a path a, so AdaFilter cannot count those
    # that did not form. Each shows as a large coefficient of a candidate that passes on no path,
    # and their number is Bonferroni's factor.
    is_large = np.asarray(fit.factors)[-problem.p :, 0][column] < 0.5
    unformed = np.count_nonzero(is_large & (np.minimum(log_p_a, log_p_b) > np.log(PATH_A)))
    found[:, 0] += np.log(np.minimum(1 + unformed, 1 / PATH_A))
    for start in range(0, len(asked), linear.AT_A_TIME):
        some = asked[start : start + linear.AT_A_TIME]
        signs = np.zeros((linear.AT_A_TIME, problem.p), np.float32)
        for row, index in zip(signs, some, strict=False):
            node = nodes[index]
            row[column[members[index]]] = np.sign(correlations[node[0], node])
        log_p, hint = (part[: len(some)] for part in fetched(linear.of_sets(problem, fit, signs)))
        found[some, 1] = np.minimum(log_p.min(axis=1) + np.log(log_p.shape[1] / share), 0)
        found[some, 2] = hint
    return Tree(len(hints), members, found.T)


def _nodes(correlations: np.ndarray) -> list[np.ndarray]:
    """The tree's nodes that are small and tight enough, each after those within it."""
    distances = 1 - np.abs(correlations[np.triu_indices_from(correlations, 1)])
    if not (distances <= 1 - ALIKE).any():
        return []
    from scipy.cluster.hierarchy import linkage

    nodes = [np.array([leaf]) for leaf in range(len(correlations))]
    for left, right, distance, _ in linkage(distances.clip(min=0), "average"):
        if distance > 1 - ALIKE:
            break
        nodes.append(np.append(nodes[int(left)], nodes[int(right)]))
    return [node for node in nodes if 1 < len(node) <= LARGEST]
