"""Signals planted in a user's own mediators: a power analysis for their study."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from gkms_jax.aliases import Values
from gkms_jax.errors import InputError, check_choice, check_count, check_fraction
from gkms_jax.kernels.linear import standardised
from gkms_jax.kernels.program import program
from gkms_jax.simulation.outcomes import DIRECT, PlantedFamily, highest, outcome_of
from gkms_jax.simulation.population import population, population_size, subjects_needed
from gkms_jax.simulation.settings import DeviceData, check_finite
from gkms_jax.study.design import sampling_weights
from gkms_jax.study.mediators import mediator_values
from gkms_jax.study.notes import Note
from gkms_jax.study.redundancy import usable_mediators

ShapeName = Literal["linear", "saturating", "cosine"]
SHAPES = {"linear": lambda m: m, "saturating": lambda m: jnp.tanh(2 * m), "cosine": jnp.cos}
RATES = {
    "binomial": "the share of subjects who are cases",
    "poisson": "the mean count",
    "cox": "the share of subjects who have the event",
}
FEWEST_SUBJECTS = 20
FEWEST_OF_A_KIND = 5  # exposed or unexposed subjects, cases or controls, or events


@dataclass(frozen=True, eq=False, repr=False)
class Planted:
    """For `sweep` and `sample_size`: real mediators with a simulated exposure and outcome.

    Each replicate draws a standard normal exposure and picks its mediators at random. The exposure
    adds ±a standard deviations to each. The outcome is the exposure, plus ±b for each standard
    deviation of each mediator's `shape`, plus standard normal noise. `sweep` takes grids of `a`,
    `b` and `n`. An `n` up to the number of rows is a subsample. A larger one takes simulated
    subjects with the same distributions and correlations.

    Attributes:
        mediators: one row per subject, without missing values. Redundant columns are dropped, as
            `notes` says.
        signals: how many are true mediators.
        exposure_only, outcome_only: how many more have one path only.
        shape: "linear", "saturating" or "cosine".
        clusters: a label for each row. Half of the variance of the exposure and of the noise is
            then shared within clusters, and the analysis is told of them.
        weights: a sampling weight for each row, which the analysis uses.
        exposed: the share of subjects whose exposure is 1 and not 0. `a` is then the difference
            between the two groups, in standard deviations.
        family: of the outcome: "gaussian", "binomial", "poisson" or "cox". With the last three,
            `b` is a log odds ratio, a log rate ratio or a log hazard ratio.
        rate: for those three, the share of cases, the mean count, or the share with an event.
    """

    mediators: Values
    signals: int = 20
    exposure_only: int = 20
    outcome_only: int = 0
    shape: ShapeName = "linear"
    clusters: Values | None = None
    weights: Values | None = None
    exposed: float | None = None
    family: PlantedFamily = "gaussian"
    rate: float | None = None
    notes: tuple[Note, ...] = field(init=False)

    def __post_init__(self) -> None:
        check_choice("shape", self.shape, SHAPES)
        for name in ("signals", "exposure_only", "outcome_only"):
            check_count(name, getattr(self, name), least=0)
        if self.exposed is not None:
            check_fraction("exposed", self.exposed, example=0.5)
        _check_outcome(self.family, self.rate)
        if np.ndim(self.mediators) != 2:
            raise InputError(
                "mediators must be a table with one row per subject and one column per mediator."
            )
        frame = pd.DataFrame(self.mediators)
        values = mediator_values(frame)
        if np.isnan(values).any():
            raise InputError(
                "mediators has missing values. Drop those rows or fill the cells before planting."
            )
        no_covariates = np.empty((len(values), 0))
        kept, notes = usable_mediators(values, frame.columns.tolist(), no_covariates)
        planted = self.signals + self.exposure_only + self.outcome_only
        if planted > kept.sum():
            raise InputError(
                f"signals={self.signals}, exposure_only={self.exposure_only} and "
                f"outcome_only={self.outcome_only} add up to {planted}, "
                f"but only {kept.sum()} mediators are usable. Lower them."
            )
        values = values[:, kept]
        scores = (values - values.mean(0)) / values.std(0)
        object.__setattr__(self, "mediators", scores.astype(np.float32))
        object.__setattr__(self, "notes", tuple(notes))
        for name in ("clusters", "weights"):
            given = getattr(self, name)
            if given is not None:
                object.__setattr__(self, name, _by_row(name, given, frame.index))

    @property
    def has_design(self) -> bool:
        return self.clusters is not None or self.weights is not None

    @property
    def subjects(self) -> int:
        return np.shape(self.mediators)[0]

    @property
    def p(self) -> int:
        return np.shape(self.mediators)[1]

    @property
    def least_n(self) -> int:
        """The smallest study with enough subjects of each kind."""
        shares = [share for share in (self.exposed, self.rate) if share is not None]
        if self.exposed is not None:
            shares.append(1 - self.exposed)
        if self.rate is not None and self.family == "binomial":
            shares.append(1 - self.rate)
        needed = [math.ceil(round(FEWEST_OF_A_KIND / share, 6)) for share in shares]
        return max([FEWEST_SUBJECTS, *needed])

    def __repr__(self) -> str:
        # A checkpoint recognises its setting by this text, so it must not change.
        matrix = np.asarray(self.mediators)
        design = [np.asarray(part) for part in (self.clusters, self.weights) if part is not None]
        content = b"".join(part.tobytes() for part in (np.round(matrix, 3), *design))
        digest = hashlib.sha256(content).hexdigest()[:12]
        added = "" if self.exposed is None else f", exposed={float(self.exposed)}"
        if self.rate is not None:
            added += f", family={self.family!r}, rate={float(self.rate)}"
        return (
            f"Planted({matrix.shape} {digest}, signals={self.signals}, "
            f"exposure_only={self.exposure_only}, outcome_only={self.outcome_only}, "
            f"shape={self.shape!r}{added})"
        )


def _check_outcome(family: PlantedFamily, rate: float | None) -> None:
    check_choice("family", family, get_args(PlantedFamily))
    if family == "gaussian":
        if rate is not None:
            raise InputError(
                "rate= does nothing with a continuous outcome. Leave it out, or add "
                "family='binomial', family='poisson' or family='cox'."
            )
        return
    if rate is None:
        raise InputError(f"family={family!r} needs {RATES[family]}. Give it, as in rate=0.3.")
    check_finite(rate=rate)
    is_possible = {"binomial": rate < 1, "poisson": True, "cox": rate <= 1}[family]
    if rate <= 0 or not is_possible:
        raise InputError(f"rate={rate} cannot be {RATES[family]}. Give one such as rate=0.3.")


def check_size(planted: Planted, n: int, argument: str = "n") -> None:
    check_count(argument, n, least=FEWEST_SUBJECTS)
    if n < planted.least_n:
        raise InputError(
            f"{argument}={n} leaves fewer than {FEWEST_OF_A_KIND} subjects in a group of the "
            f"exposure or the outcome. Use at least {argument}={planted.least_n}."
        )
    if n > planted.subjects and planted.has_design:
        raise InputError(
            f"{argument}={n} is more than the {planted.subjects} subjects given, and simulated "
            f"subjects have no clusters or weights. Use at most {argument}={planted.subjects}, or "
            "leave out clusters= and weights=."
        )


def pilot_cautions(planted: Planted, largest_n: int) -> list[str]:
    needed = subjects_needed(planted.p)
    if largest_n <= planted.subjects or planted.subjects >= needed:
        return []
    return [
        f"A pilot of {planted.subjects} subjects is too small to show how {planted.p} measures "
        "depend on each other, so the power and FDR of larger studies may be far off; the power "
        f"is probably too low. Give at least {needed} subjects, or fewer measures."
    ]


def subjects_for(planted: Planted, n: int) -> np.ndarray:
    """The rows that a study of n subjects is taken from."""
    if n <= planted.subjects:
        return np.asarray(planted.mediators)
    return _population(planted, population_size(n))


@lru_cache(maxsize=2)
def _population(planted: Planted, size: int) -> np.ndarray:
    return population(np.asarray(planted.mediators), size)


def _by_row(name: str, given: Values, index: pd.Index) -> np.ndarray:
    """Clusters as codes from 0, or weights as numbers."""
    is_labelled = isinstance(given, pd.Series) and not given.index.equals(index)
    values = pd.Series(given).reindex(index) if is_labelled else given
    if np.shape(values) != (len(index),) or pd.isna(values).any():
        raise InputError(f"{name} must have a value for each of the {len(index)} rows.")
    frame = pd.DataFrame({name: np.asarray(values)})
    return sampling_weights(frame) if name == "weights" else pd.factorize(frame[name])[0]


def sampled_rows(
    key: Array, subjects: int, n: int, clusters: Int[Array, " subjects"] | None
) -> Int[Array, " n"]:
    """The rows of a pilot that `plant` takes with this key.

    Clusters are taken whole, but for the last. Rows at random would come from more clusters than a
    real study of n rows has, and so would promise too much power.
    """
    order = jax.random.permutation(_keys(key)[0], subjects)
    return order[:n] if clusters is None else jnp.argsort(order[clusters])[:n]


def _keys(key: Array) -> Array:
    return jax.random.split(jax.random.fold_in(key, 2), 4)


@program("n", "shape", "family", "shuffled")
def plant(
    key: Array,
    matrix: Float[Array, "subjects p"],
    counts: Int[Array, "3"],
    a: float,
    b: float,
    clusters: Int[Array, " subjects"] | None = None,
    exposed: float | None = None,
    rate: float | None = None,
    *,
    n: int,
    shape: ShapeName,
    family: PlantedFamily = "gaussian",
    shuffled: bool = False,
) -> DeviceData:
    """One data set. `counts` are of the mediators with both paths, only path a, and only path b.

    Of a matrix that is already `shuffled` it takes consecutive rows, which saves sorting them all.
    """
    row_key, role_key, sign_key, normal_key = _keys(key)
    subjects, p = matrix.shape

    # In a random order, the true mediators come first, and then each kind of decoy.
    place = jax.random.permutation(role_key, p)
    signals_end, exposure_only_end, outcome_only_end = jnp.cumsum(counts)
    has_path_a = place < exposure_only_end
    has_path_b = (place < signals_end) | (~has_path_a & (place < outcome_only_end))
    signs = jax.random.rademacher(sign_key, (2, p), jnp.float32)
    alpha = a * signs[0] * has_path_a
    beta = b * signs[1] * has_path_b

    if shuffled:
        rows = (jax.random.randint(row_key, (), 0, subjects) + jnp.arange(n)) % subjects
    else:
        rows = sampled_rows(key, subjects, n, clusters)
    normals = jax.random.normal(normal_key, (2, n), jnp.float32)
    if clusters is not None:
        shared = jax.random.normal(jax.random.fold_in(normal_key, 1), (2, subjects), jnp.float32)
        normals = (normals + shared[:, clusters[rows]]) / 2**0.5
    exposure, noise = normals
    if exposed is not None:
        exposure = highest(exposure, exposed)
    mediators = matrix[rows] + exposure[:, None] * alpha
    eta = DIRECT[family] * exposure + beta @ standardised(SHAPES[shape](mediators).T)
    outcome = outcome_of(jax.random.fold_in(normal_key, 2), eta, noise, family, rate)
    no_confounders = jnp.zeros((n, 0), jnp.float32)
    truth = (alpha != 0) & (beta != 0)
    return DeviceData(exposure, mediators, outcome, no_confounders, truth)
