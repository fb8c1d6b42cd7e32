"""Fill in a template. Every value is escaped, and a misspelt one is an error."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from gkms_jax.report import formatting

_environment = Environment(
    loader=PackageLoader("gkms_jax.report"),
    autoescape=True,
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
