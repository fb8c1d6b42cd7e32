"""What a sweep compares: statistics, comparators, and functions called like `select`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeGuard, cast, get_args

from gkms_jax.choices import Comparator, Rule, StatisticName
from gkms_jax.errors import InputError, check_choice
from gkms_jax.knockoffs import named
from gkms_jax.selection.options import Options
from gkms_jax.simulation.identity import description
from gkms_jax.statistics import Statistic, StatisticChoice, resolve
from gkms_jax.statistics.protocol import name_of


class Selected(Protocol):
    """The least that a method returns."""

    @property
    def selected(self) -> Sequence[Hashable]: ...


@dataclass(frozen=True, eq=False)
class Analysis:
    """A statistic, with the other arguments of `select` that the sweep sets."""

    statistic: StatisticChoice
    options: dict[str, Any]

    def __repr__(self) -> str:
        options = [f"{name}={description(value)}" for name, value in self.options.items()]
        return f"{description(self.statistic)} with {', '.join(options)}"


Method: TypeAlias = StatisticChoice | Analysis | Comparator | Callable[..., Selected]
Methods: TypeAlias = Method | Sequence[Method] | Mapping[str, Method]


def is_function(method: object) -> TypeGuard[Callable[..., Selected]]:
    """Whether the method is called like `select`, as opposed to being a statistic."""
    is_statistic = isinstance(method, type | Statistic) or hasattr(method, "get_params")
    return callable(method) and not is_statistic


def is_comparator(method: object) -> TypeGuard[Comparator]:
    return isinstance(method, str) and method in get_args(Comparator)


def labelled(methods: Methods) -> dict[str, Method]:
    """Each method, checked, under the label that the sweep's table gives it."""
    if isinstance(methods, Mapping):
        by_label = {str(label): method for label, method in methods.items()}
    else:
        listed = cast(Sequence[Method], methods if isinstance(methods, list | tuple) else [methods])
        by_label = {_label(method): method for method in listed}
        if len(by_label) < len(listed):
            raise InputError(
                "Two methods have the same name. Label them: methods={'one': ..., 'other': ...}."
            )
    if not by_label:
        raise InputError("methods is empty. Give at least one, such as 'lasso'.")
    for method in by_label.values():
        if isinstance(method, str):
            check_choice("methods", method, get_args(StatisticName) + get_args(Comparator))
        elif not is_function(method):
            resolve(method)  # raises unless it is a statistic
    return by_label


def with_options(methods: dict[str, Method], options: dict[str, Any]) -> dict[str, Method]:
    """The methods with these arguments of `select`. Several rules multiply them.

    A comparator has no such arguments, and stays as it is.
    """
    if not options:
        return methods
    if all(map(is_comparator, methods.values())):
        raise InputError(
            f"{next(iter(options))}= does nothing with comparators alone. Add a statistic to "
            "methods, or leave it out."
        )
    variants = {"": options}
    if "rule" in options and not isinstance(options["rule"], str):
        variants = {f", {rule}": {**options, "rule": rule} for rule in options["rule"]}
    if not variants:
        raise InputError(f"rule is empty. Give one or more of {get_args(Rule)}.")
    varied: dict[str, Method] = {}
    for label, method in methods.items():
        if is_comparator(method):
            varied[label] = method
            continue
        for suffix, variant in variants.items():
            varied[label + suffix] = _configured(method, variant)
    return varied


def _configured(method: Method, options: dict[str, Any]) -> Method:
    if is_function(method):
        return partial(method, **options)
    statistic = cast(StatisticChoice, method)
    if options.keys() == {"rule"} and options["rule"] == "knockoffs":
        return statistic
    analysis = Analysis(statistic, options)
    select_options(analysis, target=0.2, seed=0)  # refuses now what every replicate would
    return analysis


def select_options(method: Method, target: float, seed: int) -> Options:
    if not isinstance(method, Analysis):
        return Options(target, cast(StatisticChoice, method), seed=seed)
    options = dict(method.options)
    if isinstance(options.get("knockoffs"), str):
        options["knockoffs"] = named(options["knockoffs"])
    return Options(target, method.statistic, seed=seed, **options)


def _label(method: object) -> str:
    if isinstance(method, str):
        return method
    return str(getattr(method, "__name__", name_of(method)))
