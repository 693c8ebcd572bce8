"""Templates to pages."""

from typing import Any

from fastapi.responses import HTMLResponse, Response
from jinja2 import Environment, PackageLoader, StrictUndefined

_TEMPLATES = Environment(loader=PackageLoader("usvnet.web"), autoescape=True, undefined=StrictUndefined)


def page(template: str, status: int = 200, **values: Any) -> Response:
    """`config` goes to the page's scripts, and `project` puts a project's navigation over it."""
    text = _TEMPLATES.get_template(template).render({"config": {}, "project": None} | values)
    return HTMLResponse(text.encode(errors="replace"), status)
