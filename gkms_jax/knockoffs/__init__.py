"""Path-b knockoffs: one file for each kind, behind the base class in `model.py`."""

from typing import TypeAlias

from gkms_jax.aliases import Values
from gkms_jax.choices import KnockoffsName
from gkms_jax.errors import check_choice
from gkms_jax.knockoffs.deep import Deep
from gkms_jax.knockoffs.fixed_x import FixedX
from gkms_jax.knockoffs.model import KnockoffModel
from gkms_jax.knockoffs.model_x import ModelX
from gkms_jax.knockoffs.sequential import Sequential

__all__ = ["FixedX", "ModelX"]

KnockoffsChoice: TypeAlias = KnockoffsName | KnockoffModel | Values

BY_NAME: dict[str, type[KnockoffModel]] = {
    "model-x": ModelX,
    "fixed-x": FixedX,
    "sequential": Sequential,
    "deep": Deep,
}


def named(name: str) -> KnockoffModel:
    check_choice("knockoffs", name, BY_NAME)
    return BY_NAME[name]()
