"""Choose a statistic by held-out loss."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from gkms_jax.errors import InputError
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.models.lasso import random_folds
from gkms_jax.statistics.basis import Basis
from gkms_jax.statistics.lasso import Lasso
from gkms_jax.statistics.neural import Neural
from gkms_jax.statistics.protocol import Importance, Statistic, name_of
from gkms_jax.statistics.screen import SCREEN_ABOVE, Screened, strongest_pairs
from gkms_jax.statistics.trees import Boosting

PARTS = 5  # one is held out
LITTLE_LEFT = 0.2  # share of a continuous outcome's variance


@dataclass(frozen=True)
class Auto:
    """Fit each candidate on four fifths of the subjects, and refit the one that best predicts the rest.

    A candidate displaces an earlier one only if it wins by a standard error, so list the simple ones first.
    The search ends once a candidate explains four fifths of a continuous outcome's residual variance.
    The choice is made without knowing which of a pair is the knockoff, so it costs no FDR control.
    """

    candidates: tuple[Any, ...] = (Lasso(), Basis(), Boosting(), Neural())

    name: ClassVar[str] = "auto"

    def __post_init__(self) -> None:
        listed = isinstance(self.candidates, tuple | list) and len(self.candidates) > 0
        if not listed or not all(isinstance(candidate, Statistic) for candidate in self.candidates):
            raise InputError(
                "candidates must be statistics, such as (gkms.Lasso(), gkms.Forest())."
            )
        object.__setattr__(self, "candidates", tuple(self.candidates))

    def measure(self, problem: Problem, key: Array) -> Importance:
        split_key, trial_key, final_key = jax.random.split(key, 3)
        held_out = random_folds(split_key, problem.train, PARTS)[0]
        trial = narrow = replace(problem, train=problem.train - held_out)
        linear = cache(lambda: Lasso().measure(trial, trial_key))  # both the screen and a candidate
        if wide := len(problem.variables) > 2 * SCREEN_ABOVE:
            narrow = trial.with_pairs(strongest_pairs(trial, linear()))

        winner, least, scores = self.candidates[0], np.empty(0), {}
        details: dict[str, Any] = {}
        for candidate in self.candidates:
            given = trial if isinstance(candidate, Lasso) else narrow
            fit = linear() if candidate == Lasso() else candidate.measure(given, trial_key)
            if getattr(fit, "prediction", None) is None:
                raise InputError(
                    f"Auto needs a prediction from {name_of(candidate)}. Return one in its Importance."
                )
            losses = np.asarray(problem.losses(fit.prediction, held_out))[np.asarray(held_out) > 0]
            if not least.size or np.mean(gain := least - losses) > np.std(gain) / np.sqrt(
                len(losses)
            ):
                winner, least = candidate, losses
            label = name_of(candidate)
            scores[repr(candidate) if label in scores else label] = float(losses.mean())
            details |= {
                name: value for name, value in (fit.details or {}).items() if name == "xgboost"
            }
            # A good straight-line fit may still hide curves and products, so the lasso never ends it.
            if (
                problem.family == "gaussian"
                and 2 * np.mean(least) < LITTLE_LEFT
                and not isinstance(candidate, Lasso)
            ):
                break

        final = Screened(winner) if wide and not isinstance(winner, Lasso) else winner
        fit = final.measure(problem, final_key)
        details |= {**(fit.details or {}), "statistic": name_of(winner), "held_out_loss": scores}
        return fit._replace(details=details)
