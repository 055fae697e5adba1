"""Filling in the HTML templates. Every value is escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ecgnets.records.symbols import class_name
from ecgnets.reports import text

PAGE_MARK = '<meta name="generator" content="ecgnets">'

_TEMPLATES = Environment(
    loader=PackageLoader("ecgnets.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals["class_name"] = class_name
_TEMPLATES.filters.update(
    clock=text.clock,
    percent=text.percent,
    interval=text.interval,
    duration=text.duration,
    file_size=text.file_size,
)


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(**values)
