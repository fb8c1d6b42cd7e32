"""What a sweep compares: statistics, comparators, and functions called like `select`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Protocol, TypeAlias, TypeGuard, cast, get_args

from gkms_jax.choices import Comparator, StatisticName
from gkms_jax.errors import InputError, check_choice
from gkms_jax.statistics import Statistic, StatisticChoice, resolve
from gkms_jax.statistics.protocol import name_of


class Selected(Protocol):
    """The least that a method returns."""

    @property
    def selected(self) -> Sequence[Hashable]: ...


Method: TypeAlias = StatisticChoice | Comparator | Callable[..., Selected]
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
            resolve(method, 1)  # raises unless it is a statistic
    return by_label


def _label(method: object) -> str:
    if isinstance(method, str):
        return method
    return str(getattr(method, "__name__", name_of(method)))
