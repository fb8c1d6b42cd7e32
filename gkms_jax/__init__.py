"""Model-free mediator selection with false discovery rate control."""

from importlib import import_module
from typing import Any

from gkms_jax.version import __version__ as __version__

# Names load on first use, so that importing the package (and `gkms --help`) does not import JAX.
_HOMES = {
    "errors": ["GkmsWarning", "InputError"],
    "result": ["Selection"],
    "selection": ["select"],
    "study": ["Space", "Voxels"],
    "knockoffs": ["FixedX", "ModelX"],
    "statistics": ["Auto", "Basis", "Boosting", "Forest", "Importance", "Lasso", "Neural", "Problem"],
    "effects.estimate": ["estimate_effects"],
    "effects.record": ["Effects"],
    "simulation.settings": ["simulate"],
    "simulation.planted": ["Planted"],
    "simulation.sweep": ["sweep"],
    "io.tables": ["read_table"],
    "io.freesurfer": ["read_freesurfer"],
    "io.images": ["read_images"],
    "io.results": ["load", "save"],
}
_MODULES = {"comparators": "comparators", "plot": "report.plot"}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted([*_HOME_OF, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"gkms_jax.{_MODULES[name]}")
    if name in _HOME_OF:
        return getattr(import_module(f"gkms_jax.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'gkms_jax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
