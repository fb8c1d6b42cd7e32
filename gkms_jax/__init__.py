"""Model-free mediator selection with false discovery rate control."""

import lazy_loader

from gkms_jax.version import __version__ as __version__

# The public names are listed once, in __init__.pyi, where editors and type checkers see them. Each
# loads on first use, so that importing the package (and `gkms --help`) does not import JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
