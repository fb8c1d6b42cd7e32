"""Sort many rows at once."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

# XLA's sort on the CPU takes one row at a time. A network takes all rows in each vector
# instruction, which is faster while they are many and short.
FEWEST_ROWS = 16
LONGEST_ROW = 2048


def sorted_rows(rows: Int[Array, "p n"]) -> Int[Array, "p n"]:
    by_xla = partial(jax.lax.sort, is_stable=False)
    p, n = rows.shape
    if p < FEWEST_ROWS or not 1 < n <= LONGEST_ROW:
        return by_xla(rows)
    return jax.lax.platform_dependent(rows, cpu=_by_network, default=by_xla)


def _by_network(rows: Int[Array, "p n"]) -> Int[Array, "p n"]:
    """A bitonic network (Batcher 1968): pairs of places put the smaller value first."""
    place = jnp.arange(rows.shape[1], dtype=jnp.int32)

    def compare(columns: Array, flip: Array) -> tuple[Array, None]:
        partner = jnp.where(place ^ flip < len(place), place ^ flip, place)
        other = columns.at[partner].get(mode="promise_in_bounds")
        is_first = (place < partner)[:, None]
        return jnp.where(is_first, jnp.minimum(columns, other), jnp.maximum(columns, other)), None

    # Two stages a turn need no copy of the rows.
    return jax.lax.scan(compare, rows.T, _flips(len(place)), unroll=2)[0].T


def _flips(n: int) -> Int[Array, " stages"]:
    """For each stage, the bits in which partners differ. A merge mirrors a run, then halves it."""
    flips = []
    for level in range((n - 1).bit_length()):
        flips += [2 ** (level + 1) - 1, *(2**bit for bit in reversed(range(level)))]
    return jnp.array(flips + [0] * (len(flips) % 2), jnp.int32)
