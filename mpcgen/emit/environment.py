"""The Jinja environment that all templates share."""

from functools import cache
from typing import Any

import jinja2

from ..resources import resource_folder
from . import text


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource_folder("templates")),
        autoescape=jinja2.select_autoescape(["html.j2"], default_for_string=False),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=text.comment_text, docstring=text.docstring_text, dimensions=text.dimensions, python=repr
    )
    return environment


def render(template: str, context: dict[str, Any]) -> str:
    return _environment().get_template(f"{template}.j2").render(context)
