"""GKMS (Wang, Dai, Wang, Soh, Xu, Azzam, Dai and Zheng): the paper's four steps."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from gkms_jax import statistics
from gkms_jax.aliases import Settings
from gkms_jax.backend import cluster
from gkms_jax.backend.memory import batch_size, draw_bytes
from gkms_jax.backend.runtime import (
    as_key,
    device_name,
    find_devices,
    numerics,
    precisely,
    progress,
)
from gkms_jax.choices import DeviceKind, Family
from gkms_jax.errors import InputError
from gkms_jax.kernels import path_a
from gkms_jax.kernels.data import Data, make_problem, unswap
from gkms_jax.kernels.knockoffs.diagnostics import Diagnostics, diagnose
from gkms_jax.kernels.program import fetched, is_traced, namespace, program, surely
from gkms_jax.kernels.threshold import Decision, decide, product
from gkms_jax.knockoffs.model import Sampler
from gkms_jax.selection import dependence
from gkms_jax.selection.options import Osff
from gkms_jax.selection.plan import GENERATOR, Block, Plan, Verdict
from gkms_jax.selection.transfer import padded
from gkms_jax.statistics.auto import for_width
from gkms_jax.statistics.protocol import Statistic, can, checked, name_of

Z_COLUMNS = ("z_a", "z_a_knockoff", "z_b", "z_b_knockoff")


class _Inputs(NamedTuple):
    """What all draws share."""

    data: Data
    sampler: Sampler
    groups: Array | None


class _Draws(NamedTuple):
    """One draw of path b's knockoffs, or several along a first axis."""

    z: Float[Array | np.ndarray, "*draws kinds p"]  # the candidates', then their knockoffs'
    converged: Array | bool
    diagnostics: Diagnostics
    details: Settings


def knockoff_filter(plan: Plan) -> Verdict:
    options = plan.options
    # Steps 1 and 2: each path's statistic, for every candidate and its knockoff.
    blocks = plan.each(partial(_statistics, plan))
    xp = namespace(blocks[0].z)
    z = xp.concatenate([block.z for block in blocks], axis=-1)
    if surely(~xp.isfinite(z)):
        raise InputError(
            f"The statistic {name_of(_statistic(plan))} gave an importance that is not finite. "
            "Check the outcome for extreme values, or try another statistic."
        )
    if plan.pool is not None:
        # A candidate kept only for its link to the outcome has an unfair lead over its knockoff.
        z[:, 2:, ~plan.pool.passed] = 0
    details = _typical([block.details for block in blocks], "block")
    with precisely(z):
        # Step 3: one W that is as likely negative as positive unless both paths are real.
        w = xp.stack([_flip_sign(options.osff, *one) for one in z])
        # Step 4: the negative W estimate how many of the positive ones are false.
        decision = _decided(z, w, details.get("path_correlation"), plan)

    columns = {
        "selected": decision.selected,
        "w": w.mean(axis=0),
        **dict(zip(Z_COLUMNS, z.mean(axis=0), strict=True)),
        "least_fdr": xp.where(decision.least_fdr <= 1, decision.least_fdr, np.inf),
    }
    if options.draws > 1:
        columns |= {"frequency": decision.frequency, "e_value": decision.e_value}
    osff = options.osff
    settings = {
        "rule": "knockoffs",
        "level": options.fdr,
        **details,
        "osff": "product" if osff is None else getattr(osff, "__name__", "the user's own"),
        "threshold": options.threshold,
        "draws": int(options.draws),
    }
    converged = xp.stack([block.converged for block in blocks]).all()
    diagnostics = xp.asarray([block.diagnostics for block in blocks]).mean(axis=(0, 2))
    return Verdict(
        columns, converged, settings, dict(zip(Diagnostics._fields, diagnostics, strict=True))
    )


def _statistic(plan: Plan) -> Statistic:
    choice = plan.options.statistic
    statistic = statistics.resolve(choice)
    if plan.options.knockoffs.imitates_mediators:
        return statistic
    if isinstance(choice, str) and choice in ("auto", "lasso"):
        statistic = statistics.Lasso(importance="entry")
    if plan.family != "gaussian" or not getattr(statistic, "suits_fixed_x", False):
        raise InputError(
            "Fixed-X knockoffs are valid only for a continuous outcome, with a gkms.Lasso that "
            "does not cross-validate. Use that, or the default knockoffs."
        )
    return statistic


def _statistics(plan: Plan, block: Block) -> _Draws:
    """Both paths' statistics (draws, 4, units)."""
    options = plan.options
    spline = options.path_a == "spline"
    data = block.candidates.data
    statistic = for_width(_statistic(plan), len(data.mediators))
    z_a = path_a.statistics(plan.keys.path_a, block.data_a, block.numbers, spline, options.draws)
    knockoffs = options.knockoffs.fit(plan.keys.model, block.candidates)
    inputs = _Inputs(data, knockoffs.sampler, block.candidates.groups)
    found = _draws(plan, inputs, statistic, first=int(block.numbers[0]))
    xp = namespace(found.z)
    z = xp.concatenate([fetched(z_a), found.z], axis=1)[..., : len(block.unit)]
    details = found.details | {"knockoffs": knockoffs.description}
    details |= dependence.correlation(plan, block)
    return found._replace(
        z=z if is_traced(z) else _by_group(z.astype(float), block.unit), details=details
    )


def _draws(plan: Plan, inputs: _Inputs, statistic: Statistic, first: int) -> _Draws:
    """All draws. A draw's key depends only on its index and on the block's `first` candidate."""
    count = plan.options.draws
    key = plan.keys.draws
    if (remote := plan.options.remote) is not None:
        words, on_host = jax.device_get((jax.random.key_data(key), inputs))
        work = partial(_remote_draw, words, first, on_host, statistic, plan.family, remote.device)
        found = dict(cluster.spread(work, range(count), remote.client))
        return _stacked([found[index] for index in range(count)])
    if count > 1 and can(statistic, "traceable"):
        p, n = inputs.data.mediators.shape
        width = batch_size(plan.devices[0], draw_bytes(p, n), count)
        batch = _batch(key, first, inputs, statistic, plan.family, count, width)
        return fetched(batch)._replace(details={})
    draws = []
    with progress(count, "Knockoff draws") as bar:
        for index in range(count):
            draws.append(fetched(_draw(key, first, index, inputs, statistic, plan.family)))
            bar.update()
    return _stacked(draws)


def _draw(
    key: Array,
    first: int,
    index: Array | int,
    inputs: _Inputs,
    statistic: Statistic,
    family: Family,
) -> _Draws:
    knockoff_key, swap_key, fit_key = _draw_keys(key, first, index)
    data = inputs.data
    knockoffs = inputs.sampler(knockoff_key)
    diagnostics = diagnose(data.mediators, knockoffs, data.basis, inputs.groups, data.real)
    problem, swapped = make_problem(swap_key, data, knockoffs, inputs.groups, family)
    del knockoffs  # may be gigabytes
    fit = checked(statistic, problem, fit_key)
    return _Draws(unswap(fit.values, swapped), fit.converged, diagnostics, dict(fit.details or {}))


@program()
def _draw_keys(key: Array, first: int, index: Array | int) -> list[Array]:
    return list(jax.random.split(jax.random.fold_in(jax.random.fold_in(key, first), index), 3))


@program("statistic", "family", "count", "width")
def _batch(
    key: Array,
    first: int,
    inputs: _Inputs,
    statistic: Statistic,
    family: Family,
    count: int,
    width: int,
) -> _Draws:
    one = partial(_draw, key, first, inputs=inputs, statistic=statistic, family=family)
    return jax.lax.map(one, jnp.arange(count), batch_size=width if width > 1 else None)


def _remote_draw(
    words: np.ndarray,
    first: int,
    inputs: _Inputs,
    statistic: Statistic,
    family: Family,
    kind: DeviceKind,
    index: int,
) -> _Draws:
    """What a Dask worker runs. `words` are the random key as integers, which can be sent."""
    device = find_devices(kind)[0]
    with numerics(device):
        key = as_key(words, GENERATOR)
        found = fetched(_draw(key, first, index, jax.device_put(inputs), statistic, family))
    return found._replace(details={**found.details, "workers": device_name(device)})


def _stacked(draws: list[_Draws]) -> _Draws:
    arrays = [one._replace(details={}) for one in draws]
    stacked = jax.tree.map(lambda *parts: namespace(arrays).stack(parts), *arrays)
    return stacked._replace(details=_typical([one.details for one in draws], "draw"))


def _typical(details: list[Settings], part: str) -> Settings:
    """Those of the first draw, or block, that used the most frequent statistic."""
    if len(details) == 1 or "statistic" not in details[0]:
        return details[0]
    chosen = Counter(str(detail["statistic"]) for detail in details)
    [(commonest, _)] = chosen.most_common(1)
    typical = next(detail for detail in details if detail["statistic"] == commonest)
    return {**typical, f"statistic_by_{part}": dict(chosen)}


def _by_group(z: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """A group's statistic is the root sum of squares of its members'."""
    if unit.max() + 1 == len(unit):
        return z
    squares = np.maximum(z, 0) ** 2
    return np.sqrt(np.apply_along_axis(lambda row: np.bincount(unit, row), -1, squares))


def _flip_sign(
    osff: Osff | None, a: np.ndarray, a_copy: np.ndarray, b: np.ndarray, b_copy: np.ndarray
) -> np.ndarray:
    """W. A user's function is checked by swapping all pairs, and then every other one."""
    if osff is None:
        return product(a, a_copy, b, b_copy)
    w = np.asarray(osff(a, a_copy, b, b_copy), dtype=float)

    def flips(swap: np.ndarray) -> bool:
        on_a = osff(np.where(swap, a_copy, a), np.where(swap, a, a_copy), b, b_copy)
        on_b = osff(a, a_copy, np.where(swap, b_copy, b), np.where(swap, b, b_copy))
        found = np.array([on_a, on_b])
        return np.allclose(found, np.where(swap, -w, w), atol=1e-6 * np.abs(w).max())

    usable = w.shape == a.shape and np.isfinite(w).all()
    if not (usable and flips(np.ones(len(a), bool)) and flips(np.arange(len(a)) % 2 == 0)):
        raise InputError(
            "osff must give one finite W a mediator, whose sign flips when that mediator and its "
            "knockoff are swapped on either path. This one does not, so it would not control the "
            "FDR."
        )
    return w


def _decided(z: np.ndarray, w: np.ndarray, correlation: float | None, plan: Plan) -> Decision:
    """A W of 0 never counts, so padding changes only the scale of the e-values."""
    options = plan.options
    excess = None
    if correlation:  # which makes a null W more often positive than negative
        osff = options.osff or product
        each = [dependence.excess(*draw, osff, correlation) for draw in zip(z, w, strict=True)]
        excess = padded(np.stack(each), plan.slots)
    offset = int(options.threshold == "knockoff+")
    found = fetched(decide(padded(w, plan.slots), options.fdr, offset, excess))
    count = w.shape[1]
    decision = Decision(*(part[:count] for part in found))
    return decision._replace(e_value=decision.e_value * (count / plan.slots))
