"""The public way in: from users' inputs to a `Selection`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import jax
import pandas as pd

from gkms_jax.aliases import Client, Columns, Prevalence, Values
from gkms_jax.backend.runtime import numerics, shared_devices
from gkms_jax.choices import DeviceKind, FamilyChoice, Incomplete, PathA, Rule, Threshold, Transform
from gkms_jax.errors import GkmsWarning, InputError
from gkms_jax.knockoffs import KnockoffsChoice, named
from gkms_jax.knockoffs.groups import Groups
from gkms_jax.knockoffs.model import KnockoffModel
from gkms_jax.knockoffs.supplied import supplied_knockoffs
from gkms_jax.parcels import regions
from gkms_jax.parcels.parcellation import Parcels, adjacency_of, parcellate, summarised
from gkms_jax.result import Selection
from gkms_jax.selection import pipeline, wide
from gkms_jax.selection.options import Options, Osff, Remote
from gkms_jax.selection.plan import make_plan
from gkms_jax.selection.summary import summarise
from gkms_jax.statistics import StatisticChoice
from gkms_jax.study.notes import Note
from gkms_jax.study.positions import genomic_ranks
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import Study
from gkms_jax.study.space import Voxels


def select(
    *,
    exposure: Columns,
    mediators: Columns | Voxels,
    outcome: Columns,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    clusters: Columns | None = None,
    weights: Columns | None = None,
    prevalence: Prevalence | None = None,
    fdr: float = 0.2,
    rule: Rule = "auto",
    statistic: StatisticChoice = "auto",
    family: FamilyChoice = "auto",
    quantile: float | None = None,
    draws: int = 1,
    groups: Groups | None = None,
    parcels: Parcels = "default",
    positions: Values | None = None,
    split: bool = False,
    holdout: float = 0.0,
    knockoffs: KnockoffsChoice = "model-x",
    path_a: PathA = "linear",
    osff: Osff | None = None,
    threshold: Threshold = "knockoff+",
    incomplete: Incomplete = "auto",
    transform: Transform = "auto",
    min_present: float = 0.0,
    device: DeviceKind = "auto",
    client: Client | None = None,
    seed: int = 0,
) -> Selection:
    """Select the mediators that depend on the exposure and act on the outcome, at a target FDR.

    The first four arguments are NumPy, JAX or pandas values with one row per subject, or column
    names of `data`. pandas inputs are matched by index. Text, booleans and categoricals are levels.

    Args:
        exposure: the supposed cause: a quantity, or two or more levels.
        mediators: the candidates, a column for each, or `Voxels`.
        outcome: what the exposure affects. A survival outcome is two columns, time and event.
        confounders: what both paths are adjusted for.
        data: a table whose columns the other arguments may name.
        clusters: a label for each row, the same for rows that are not independent: a family's
            members, or a subject's visits.
        weights: each row's sampling weight, as in a survey.
        prevalence: for a case-control sample, the share of the population whose binary outcome
            is 1 or True. With other labels, name the level: `{"AD": 0.01}`.
        fdr: the target false discovery rate.
        rule: "knockoffs" is the paper's filter, which selects at least 1 / fdr mediators or none.
            "conditional" gives a p-value for each path, and can select one or two. "auto" is the
            filter and, if its list is empty, the conditional rule at the part of the target that
            the filter left unspent.
        statistic: path b's model: "auto", "lasso", "basis", "boosting", "forest", "neural", one
            of those classes' instances, a scikit-learn estimator, or an object with
            `measure(problem, key)`.
        family: "gaussian", "binomial", "multinomial", "ordinal", "poisson", "quantile" or "cox".
            "auto" takes an ordered categorical as ordinal, and never infers counts.
        quantile: of a continuous outcome, to model in place of its mean. It implies the family
            "quantile", whose default is the median.
        draws: of knockoffs. Several give a steadier and more cautious selection, by averaged
            e-values.
        groups: "auto", a label for each mediator in order, or labels by name. The FDR is then
            over groups. "finest" reports the smallest sets of near copies that the conditional
            rule can tell apart: single mediators where it can.
        parcels: test the means of parcels in place of single mediators: "auto" (the finest that
            the data can resolve), a number of parcels, labels as for `groups`, or None. The
            default is "auto" for images and meshes without `groups`, and otherwise None.
        positions: each mediator's chromosome and position, by name or in order. With over 50,000
            mediators they keep neighbours along the genome in one block.
        split: give each path its own half of the subjects, as the paper's theorem assumes.
        holdout: the share of subjects kept from selection, so that `estimate_effects` is honest.
        knockoffs: path b's: "model-x", "fixed-x", "sequential", "deep", a `ModelX` or `FixedX`, or
            your own, shaped like `mediators`. "sequential" and "deep" are experimental.
        path_a: "linear", or "spline" to find curved effects of a continuous exposure too, such as
            U shapes.
        osff: W as a function of (z_a, z_a_knockoff, z_b, z_b_knockoff). The default is the
            paper's product.
        threshold: "knockoff+" controls the FDR; "knockoff" controls only a modified FDR.
        incomplete: for missing mediators and confounders, "drop" the rows or "impute". "auto"
            drops up to a quarter.
        transform: of numeric mediators: "log", "log-ratio" for counts of which only the shares
            matter, or "none". "auto" takes log-ratios of columns that have a fixed total.
        min_present: set aside numeric mediators that are non-zero in under this share of subjects.
        device: "auto", "cpu" or "gpu". Over 50,000 mediators are spread over all of that kind.
        client: a Dask client or scheduler address, to run the draws on.
        seed: the same seed gives the same result (on a GPU or another processor, up to rounding).

    Examples:
        >>> import gkms_jax as gkms
        >>> s = gkms.simulate("linear", n=300, p=40, a=0.8)
        >>> result = gkms.select(exposure=s.exposure, mediators=s.mediators, outcome=s.outcome,
        ...                      confounders=s.confounders, statistic="lasso")
        >>> set(s.truth) <= set(result.selected)
        True
    """
    options = Options(
        fdr=fdr,
        statistic=statistic,
        draws=draws,
        groups=groups,
        parcels=parcels,
        split=split,
        holdout=holdout,
        path_a=path_a,
        osff=osff,
        threshold=threshold,
        seed=seed,
        rule=rule,
        remote=None if client is None else Remote(client, device),
    )
    model = named(knockoffs) if isinstance(knockoffs, str) else knockoffs
    devices = shared_devices(device)
    roles = {
        "exposure": exposure,
        "mediators": mediators,
        "outcome": outcome,
        "confounders": confounders,
    }
    with numerics(devices[0]):
        study = prepare(
            **roles,
            data=data,
            family=family,
            quantile=quantile,
            incomplete=incomplete,
            transform=_transform(transform, model, options),
            min_present=min_present,
            clusters=clusters,
            weights=weights,
            prevalence=prevalence,
        )
    if not isinstance(model, KnockoffModel):
        model = supplied_knockoffs(model, roles, data, len(study.input_names))
    options = replace(options, knockoffs=model)
    if positions is not None:
        study, options = _with_positions(study, options, positions)
    result = analyse(study, options, devices)
    for message in result.warnings:
        warnings.warn(message, GkmsWarning, stacklevel=2)
    return result


def _transform(transform: Transform, model: object, options: Options) -> Transform:
    """The user's own knockoffs or covariance describe the mediators as they were given."""
    if isinstance(model, KnockoffModel) and not replace(options, knockoffs=model).has_own_law:
        return transform
    if transform in ("log", "log-ratio"):
        raise InputError(
            f"transform={transform!r} cannot go with knockoffs or a covariance of your own. "
            "Transform the mediators yourself, and leave it out."
        )
    return "none" if transform == "auto" else transform


def _with_positions(study: Study, options: Options, positions: Values) -> tuple[Study, Options]:
    if study.space is not None:
        raise InputError("positions cannot go with voxels, which know their place. Leave it out.")
    ranks, notes = genomic_ranks(positions, study.input_names)
    if len(study.names) <= wide.BLOCKS_ABOVE or wide.obstacle(study, options):
        message = "The positions were not needed: only studies in blocks use them (p > 50,000)."
        notes = [Note("info", message)]
    return replace(study, notes=(*study.notes, *notes)), replace(options, genomic_ranks=ranks)


def analyse(study: Study, options: Options, devices: Sequence[jax.Device]) -> Selection:
    """From a study to its result. Only a very wide one uses more than the first device."""

    def selected(study: Study) -> Selection:
        plan = make_plan(study, options, devices)
        return summarise(study, plan, pipeline.run(plan))

    with numerics(devices[0]):
        if options.parcels is None or (options.has_default_parcels and options.names_mediators):
            return selected(study)
        adjacency = adjacency_of(study)
        if options.has_default_parcels and adjacency is None:
            return selected(study)
        parcellation = parcellate(study, options.parcels, adjacency)
        if parcellation is None:
            return regions.unparcelled(selected(study))
        found = selected(summarised(study, parcellation))
        return regions.by_voxel(found, study, parcellation)
