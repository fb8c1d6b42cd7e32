"""Path-b knockoffs: one file for each kind, behind the base class in `model.py`."""

from typing import TypeAlias, get_args

from gkms_jax.aliases import Values
from gkms_jax.choices import KnockoffsName, implementation
from gkms_jax.errors import check_choice
from gkms_jax.knockoffs.fixed_x import FixedX
from gkms_jax.knockoffs.model import KnockoffModel
from gkms_jax.knockoffs.model_x import ModelX

__all__ = ["FixedX", "ModelX"]

KnockoffsChoice: TypeAlias = KnockoffsName | KnockoffModel | Values


def named(name: str) -> KnockoffModel:
    check_choice("knockoffs", name, get_args(KnockoffsName))
    model: KnockoffModel = implementation("knockoffs", name)()
    return model
