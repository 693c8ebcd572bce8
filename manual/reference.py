"""The generated pages. They are committed, so that links to them work on a git host, and a test keeps them fresh."""

from pathlib import Path

from manual.columns import columns_page
from manual.commands import commands_page
from manual.python_api import python_page
from manual.settings import settings_page

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
PAGES = {
    "commands.md": commands_page,
    "columns.md": columns_page,
    "settings.md": settings_page,
    "python.md": python_page,
}
_NOTICE = "<!-- `make reference` writes this page from the code. Do not edit it. -->"


def page_text(name: str) -> str:
    title, *blocks = PAGES[name]()
    return "\n\n".join([title, _NOTICE, *filter(None, blocks)]) + "\n"
