"""A planned study's size, and the words that report it."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np

from gkms_jax.simulation import power_curve
from gkms_jax.simulation.methods import Analysis, Method, is_comparator, is_function
from gkms_jax.simulation.outcomes import COUNT_NOISE, DIRECT
from gkms_jax.simulation.planted import Planted
from gkms_jax.simulation.population import NEAR_COPY, near_copies, subjects_needed
from gkms_jax.simulation.table import WIDTH, SweepTable, in_print
from gkms_jax.statistics import resolve
from gkms_jax.statistics.protocol import can, name_of
from gkms_jax.version import __version__

RULES = {
    "auto": "the knockoff filter, followed by conditional tests if it selects nothing",
    "knockoffs": "the knockoff filter",
    "conditional": "conditional tests of both paths",
}
RATIOS = {"binomial": "odds", "poisson": "rate", "cox": "hazard"}
SHAPES = {"linear": "", "saturating": "tanh(2m) of ", "cosine": "the cosine of "}


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize:
    """What `sample_size` found.

    Attributes:
        n: the subjects needed, or None if no size that was tried is enough.
        low, high: a 95% interval for its Monte Carlo error. None is beyond the sizes tried.
        power: that was asked for.
        table: a sweep's table, with a row for each size that was tried.
        planted, method: what was simulated, and how it was analysed.
        warnings: whatever may make the answer wrong.
    """

    n: int | None
    low: int | None
    high: int | None
    power: float
    table: SweepTable
    planted: Planted
    method: Method
    warnings: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The study that is described: of n subjects, or else the largest that was tried."""
        return self.n or int(self.table["n"].max())

    def expected(self, column: str) -> float:
        """A column of the table at `size`, from the sizes on either side."""
        return power_curve.at_size(self.table, column, self.size)

    @property
    def answer(self) -> str:
        if self.n is None:
            return f"{_shortfall(self)} {' '.join(_remedies(self))}"
        return (
            f"{self.n} subjects give a power of {self.expected('power'):.2f} at an FDR of "
            f"{self.expected('fdr'):.2f} ({_uncertainty(self)})."
        )

    @property
    def paragraph(self) -> str:
        """For a grant: the result, with every assumption behind it."""
        parts = (_subjects, _paths, _outcome, _analysis, _findings)
        return " ".join(part(self) for part in parts)

    def __repr__(self) -> str:
        answer, paragraph = (textwrap.fill(text, WIDTH) for text in (self.answer, self.paragraph))
        return f"{answer}\n\n{in_print(self.table)}\n\n{paragraph}"


def _uncertainty(plan: SampleSize) -> str:
    if plan.n == plan.table["n"].min():
        return "no smaller study was simulated"
    high = plan.high or f"over {plan.table['n'].max()}"
    return f"95% Monte Carlo interval {plan.low} to {high} subjects"


def _shortfall(plan: SampleSize) -> str:
    return (
        f"No study of up to {plan.size} subjects reaches a power of {plan.power:g}: that many give "
        f"{plan.expected('power'):.2f}, at an FDR of {plan.expected('fdr'):.2f}."
    )


def _remedies(plan: SampleSize) -> list[str]:
    planted = plan.planted
    is_linear = is_comparator(plan.method) or can(_statistic(plan.method), "is_linear")
    if planted.shape == "cosine" and is_linear:
        return ["A linear model cannot see a cosine. Use methods='auto'."]
    remedies = []
    # Near copies are the cause only if the mediators that they hide make up half of the shortfall.
    copies = near_copies(np.asarray(planted.mediators)).sum()
    if copies / planted.p >= (plan.power - plan.expected("power")) / 2:
        remedies.append(
            f"The other measures explain over {NEAR_COPY:.0%} of the variance of {copies} of the "
            f"{planted.p}, and a mediator among those is hard to tell from its near copies. Keep "
            "one of each such set."
        )
    larger = f"Try max_n={4 * plan.size}"
    if planted.has_design:
        larger = "Leave out clusters= and weights= to try more subjects than the pilot has"
    return [*remedies, f"Paths this weak need more subjects. {larger}, or a larger a= or b=."]


def _statistic(method: Method) -> object:
    """None for a comparator or a function."""
    if is_comparator(method) or is_function(method):
        return None
    return resolve(method.statistic if isinstance(method, Analysis) else method)


def _subjects(plan: SampleSize) -> str:
    planted = plan.planted
    text = (
        f"Power was estimated by simulation (gkms_jax {__version__}) from a pilot of "
        f"{planted.subjects} subjects with {planted.p} candidate mediators."
    )
    if not plan.table["extrapolated"].all():
        text += " Studies up to that size were subsamples of the pilot."
    if plan.table["extrapolated"].any():
        text += (
            " Larger studies had simulated subjects, from a Gaussian copula adjusted to the "
            "pilot's distributions and correlations."
        )
    if plan.size > planted.subjects < subjects_needed(planted.p):
        text += " The pilot is too small to estimate those correlations well."
    if planted.clusters is not None:
        count = round(plan.size * len(np.unique(planted.clusters)) / planted.subjects)
        text += (
            f" A subject here is a row, and rows were drawn in whole clusters: about {count} for "
            f"{plan.size} rows. A cluster shared half of the variance of the exposure and of the "
            "noise."
        )
    if planted.weights is not None:
        text += " The analysis used the pilot's sampling weights."
    independent = "Subjects" if planted.clusters is None else "Clusters"
    return f"{text} {independent} were independent, with no confounding and no missing values."


def _paths(plan: SampleSize) -> str:
    planted = plan.planted
    a, b = abs(plan.expected("a")), abs(plan.expected("b"))
    exposure = "The simulated exposure was normal, and each standard deviation (SD) of it"
    if planted.exposed is not None:
        exposure = f"The simulated exposure was binary, with {_share(planted.exposed)} exposed, and"
    unit = "SD" if planted.exposed is None else "standard deviations (SD)"
    effect = f"changed the outcome by {b:g} residual SD"
    if planted.family != "gaussian":
        effect = f"had a log {RATIOS[planted.family]} ratio of {b:g} (a ratio of {math.exp(b):.2f})"
    mediators = "1 true mediator" if planted.signals == 1 else f"{planted.signals} true mediators"
    return (
        f"{exposure} shifted {mediators} by {a:g} {unit}. Each SD of {SHAPES[planted.shape]}a "
        f"mediator {effect}. Of the other candidates, {planted.exposure_only} had only the first "
        f"of these paths and {planted.outcome_only} only the second. Roles and signs were drawn at "
        "random in each study."
    )


def _outcome(plan: SampleSize) -> str:
    family, rate = plan.planted.family, plan.planted.rate or 0
    kind = {
        "gaussian": "continuous with normal noise",
        "binomial": f"binary (logistic) with {_share(rate)} cases",
        "poisson": f"a count with mean {rate:g} (Poisson, with noise of SD {COUNT_NOISE} in the "
        "log mean)",
        "cox": f"a survival time with proportional hazards, followed until {_share(rate)} had the "
        "event",
    }[family]
    return (
        f"The simulated outcome was {kind}, and the exposure's direct effect on the same scale was "
        f"{DIRECT[family]:g}."
    )


def _analysis(plan: SampleSize) -> str:
    used = f"the method {plan.table['method'].iloc[0]!r}"
    if (statistic := _statistic(plan.method)) is not None:
        options = plan.method.options if isinstance(plan.method, Analysis) else {}
        model = getattr(statistic, "description", name_of(statistic))
        used = f"{RULES[options.get('rule', 'knockoffs')]}, using {model}"
        if "knockoffs" in options:
            used += f" and {options['knockoffs']} knockoffs"
        used += ","
    return (
        f"Mediators were selected by {used} at a target false discovery rate (FDR) of "
        f"{plan.expected('target'):g}, in {plan.table['replicates'].min()} simulated studies at "
        f"each of {len(plan.table)} sizes."
    )


def _findings(plan: SampleSize) -> str:
    power, fdr, some, every = map(plan.expected, ("power", "fdr", "found_any", "found_all"))
    size = _shortfall(plan)
    if plan.n is not None:
        size = (
            f"With {plan.n} subjects ({_uncertainty(plan)}), the power, or expected share of true "
            f"mediators found, is {power:.0%} at an FDR of {fdr:.2f}."
        )
    if plan.planted.signals == 1:
        return size
    return (
        f"{size} The chance of finding at least one is {some:.0%}, and of finding all {every:.0%}."
    )


def _share(share: float) -> str:
    return f"{100 * share:.3g}%"
