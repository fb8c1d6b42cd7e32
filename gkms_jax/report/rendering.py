"""Fill in a template. Every value is escaped, and a misspelt one is an error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from gkms_jax.report import formatting

_phrasing: ContextVar[Callable[[str], str]] = ContextVar("phrasing", default=str)


@contextmanager
def phrased_by(phrasing: Callable[[str], str]) -> Iterator[None]:
    """Reword every sentence of the pages made meanwhile, whichever layer it comes from."""
    token = _phrasing.set(phrasing)
    try:
        yield
    finally:
        _phrasing.reset(token)


def _phrased(value: object) -> object:
    """Names and finished markup stay as they are."""
    is_sentence = type(value) is str and value.endswith(".")
    return _phrasing.get()(str(value)) if is_sentence else value


_environment = Environment(
    loader=PackageLoader("gkms_jax.report"),
    autoescape=True,
    finalize=_phrased,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_environment.filters.update(
    number=formatting.number,
    p_value=formatting.p_value,
    percent=formatting.percent,
    thousands="{:,}".format,
)
_environment.globals.update(interval=formatting.interval)


def render(template: str, /, **values: object) -> Markup:
    return Markup(_environment.get_template(template).render(values))
