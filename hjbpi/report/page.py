"""Fills the template."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from hjbpi.config import Config

_TEMPLATES = Environment(loader=PackageLoader("hjbpi.report"), autoescape=True, undefined=StrictUndefined)


def render(config: Config) -> str:
    return _TEMPLATES.get_template("page.html").render(config=config)
