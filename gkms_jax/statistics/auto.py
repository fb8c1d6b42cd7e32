"""Choose a statistic by held-out loss."""

from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar, cast

import jax
import numpy as np
from jax import Array

from gkms_jax.aliases import Settings
from gkms_jax.errors import InputError
from gkms_jax.kernels.data import Problem
from gkms_jax.statistics.basis import Basis
from gkms_jax.statistics.lasso import Lasso
from gkms_jax.statistics.neural import Neural
from gkms_jax.statistics.protocol import (
    Importance,
    Statistic,
    can,
    clearly_lower,
    held_out_losses,
    measured,
    name_of,
    with_part_held_out,
)
from gkms_jax.statistics.screen import SCREEN_ABOVE, Screened, narrowed, strongest_pairs
from gkms_jax.statistics.trees import STARTS, Boosting, Ensemble

LITTLE_LEFT = 0.2  # share of a continuous outcome's variance


@dataclass(frozen=True)
class Auto:
    """Fit each candidate on four fifths of the subjects, and refit the best predictor of the rest.

    A candidate displaces an earlier one only if it wins by a standard error, so list the simple
    ones first. The search ends once a candidate explains four fifths of a continuous outcome's
    residual variance. Trees start from the lasso or the basis, whichever leads. The choice is made
    without knowing which of a pair is the knockoff, so it costs no FDR control.
    """

    candidates: tuple[Statistic, ...] = (Lasso(), Basis(), Boosting(), Neural())

    name: ClassVar[str] = "auto"
    description: ClassVar[str] = "the statistic with the least held-out loss"
    takes_any_width: ClassVar[bool] = True

    def __post_init__(self) -> None:
        listed = isinstance(self.candidates, tuple | list) and len(self.candidates) > 0
        if not listed or not all(isinstance(each, Statistic) for each in self.candidates):
            raise InputError(
                "candidates must be statistics, such as (gkms.Lasso(), gkms.Forest())."
            )
        object.__setattr__(self, "candidates", tuple(self.candidates))

    @property
    def takes_padding(self) -> bool:
        return all(can(candidate, "takes_padding") for candidate in self.candidates)

    def measure(self, problem: Problem, key: Array) -> Importance:
        winner, details = self.choose(problem, key)
        fit = measured(winner, problem, jax.random.split(key, 3)[2])
        return fit._replace(details={**details, **(fit.details or {})})

    def choose(self, problem: Problem, key: Array) -> tuple[Statistic, Settings]:
        """The winner, ready for this problem, and the facts to record about the contest."""
        split_key, trial_key, _ = jax.random.split(key, 3)
        winner, details = self._contest(problem, split_key, trial_key)
        return for_width(winner, problem.p), {"statistic": name_of(winner), **details}

    def winner(self, details: Settings) -> Statistic:
        """The candidate that a contest with these details chose, if its name says which."""
        named = [each for each in self.candidates if name_of(each) == details.get("statistic")]
        return named[0] if len(named) == 1 else self

    def _contest(
        self, problem: Problem, split_key: Array, key: Array
    ) -> tuple[Statistic, Settings]:
        trial, held_out = with_part_held_out(problem, split_key)
        narrow = narrowed(trial, strongest_pairs(trial)) if problem.p > SCREEN_ABOVE else trial

        @cache
        def smooth_fit(start: Lasso | Basis) -> Importance:
            """The lasso and the basis are both candidates and the trees' starts."""
            return measured(start, narrow, key)

        winner = self.candidates[0]
        least = None
        details: Settings = {"held_out_loss": {}}
        for candidate in self.candidates:
            leader = next((name for name in STARTS if STARTS[name] == winner), None)
            if leader and can(candidate, "needs_a_start"):
                trees = replace(cast(Ensemble, candidate), start=leader)
                fit = trees.measure_from(smooth_fit(STARTS[leader]), narrow, key)
                candidate = trees
            elif candidate in STARTS.values():
                fit = smooth_fit(cast(Lasso | Basis, candidate))
            else:
                fit = measured(candidate, narrow, key)
            losses = _held_out_losses(problem, held_out, candidate, fit)
            if least is None or clearly_lower(losses, than=least):
                winner = candidate
                least = losses
            _record(details, candidate, fit, losses)
            # A good straight-line fit may still hide curves and products, so it never ends this.
            is_good = problem.family == "gaussian" and 2 * least.mean() < LITTLE_LEFT
            if is_good and not can(candidate, "is_linear"):
                break
        return winner, details


def for_width(statistic: Statistic, p: int) -> Statistic:
    """Behind a screen, if p mediators are too many for it."""
    is_too_wide = p > SCREEN_ABOVE and not can(statistic, "takes_any_width")
    return Screened(statistic) if is_too_wide else statistic


def _held_out_losses(
    problem: Problem, held_out: Array, candidate: Statistic, fit: Importance
) -> np.ndarray:
    if fit.prediction is None:
        raise InputError(
            f"Auto needs a prediction from {name_of(candidate)}. Return one in its Importance."
        )
    return held_out_losses(problem, held_out, fit.prediction)


def _record(details: Settings, candidate: Statistic, fit: Importance, losses: np.ndarray) -> None:
    scores = details["held_out_loss"]
    label = repr(candidate) if name_of(candidate) in scores else name_of(candidate)
    scores[label] = float(losses.mean())
    if fit.details and "xgboost" in fit.details:
        details["xgboost"] = fit.details["xgboost"]
