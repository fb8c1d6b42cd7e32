"""A program rewritten twice: for the card with a name on each loop, and for the CPU to count them.

The CPU's copy takes the GPU's side of each `platform_dependent`, so its counts are the card's.
"""

import itertools
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxprs_in_params

SITE = "site"
#: How often each (site, branch) ran. A loop's body is its branch 0.
Turns = Counter[tuple[int, int]]
Body = TypeVar("Body", bound=Jaxpr | ClosedJaxpr)


def labelled(program: ClosedJaxpr) -> ClosedJaxpr:
    """The names reach the compiled program's metadata, and change nothing else."""

    def label(equation: JaxprEqn, site: int) -> JaxprEqn:
        source = equation.source_info
        names = source.name_stack.extend(f"{SITE}{site}")
        return equation.replace(source_info=source.replace(name_stack=names))

    return _rewritten(program, label)


def counting(program: ClosedJaxpr, turns: Turns) -> ClosedJaxpr:
    def ticking(body: ClosedJaxpr, place: tuple[int, int]) -> ClosedJaxpr:
        tick = jax.make_jaxpr(lambda: jax.debug.callback(partial(turns.update, [place])))()
        return _with_equations(body, [*tick.eqns, *body.eqns])

    def count(equation: JaxprEqn, site: int) -> JaxprEqn:
        params = dict(equation.params)
        if "branches_platforms" in params:
            params["branches_platforms"] = _without_cpu(params["branches_platforms"])
        elif equation.primitive.name == "platform_index":
            params["platforms"] = _without_cpu(params["platforms"])
        elif equation.primitive.name == "while":
            params["body_jaxpr"] = ticking(params["body_jaxpr"], (site, 0))
        else:
            branches = enumerate(params["branches"])
            params["branches"] = tuple(ticking(body, (site, index)) for index, body in branches)
        return equation.replace(params=params)

    return _rewritten(program, count)


def _without_cpu(branches: tuple[tuple[str, ...] | None, ...]) -> tuple[object, ...]:
    """The CPU then falls to the default branch, which is None."""
    return tuple(("tpu",) if names == ("cpu",) else names for names in branches)


def _rewritten(program: ClosedJaxpr, change: Callable[[JaxprEqn, int], JaxprEqn]) -> ClosedJaxpr:
    """With each loop and branch changed, at any depth. Their numbers depend only on the program."""
    sites = itertools.count()

    def visit(value: object) -> object:
        if isinstance(value, tuple) and any(isinstance(each, ClosedJaxpr) for each in value):
            return getattr(value, "_make", tuple)(map(visit, value))  # a named tuple stays one
        if isinstance(value, Jaxpr | ClosedJaxpr):
            return _with_equations(value, [visit_equation(each) for each in value.eqns])
        return value

    def visit_equation(old: JaxprEqn) -> JaxprEqn:
        new = old.replace(params={name: visit(value) for name, value in old.params.items()})
        if new.primitive.name in ("while", "cond", "platform_index"):
            new = change(new, next(sites))
        # Or JAX would drop a counter as dead code.
        inner = [body.effects for body in jaxprs_in_params(new.params)]
        return new.replace(effects=frozenset(new.effects).union(*inner))

    return _with_equations(program, [visit_equation(each) for each in program.eqns])


def _with_equations(body: Body, equations: list[JaxprEqn]) -> Body:
    if isinstance(body, ClosedJaxpr):
        return cast(Body, body.replace(jaxpr=_with_equations(body.jaxpr, equations)))
    effects = frozenset(body.effects).union(*(each.effects for each in equations))
    return body.replace(eqns=equations, effects=effects)
