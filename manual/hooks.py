"""MkDocs hooks that lay the site out like the repository, so that a relative link works in both without copies."""

import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks")

_ROOT = Path(__file__).parents[1]
_BESIDE_DOCS = ("README.md", "CHANGELOG.md", "CONTRIBUTING.md", "checkpoints/*.md", "usvnet/web/static/icon.svg")
# Shown as they are, in a page, since a browser would only offer to save them.
_LISTINGS = {"configs/*.yaml": "yaml", "CITATION.cff": "yaml", "LICENSE": "text"}
_PYTHON_NAME = re.compile(r"^\| (`.+?`) \| (.*) <!-- ::: (\S+) --> \|$", re.MULTILINE)
# A git host takes these for a list, a table or code even without a blank line before them. The site does not.
_UNRENDERED = re.compile(r"<p>(?:(?!</p>).)*?\n *((?:- |1\. |\|---|```)[^\n]*)", re.DOTALL)
_REMOTE_LOAD = re.compile(r'<(?:img|script|link|iframe|video|source)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]+)')


class _ConvertedPage(File):
    """A page made of a file that is not Markdown. Links to it keep the file's own name."""

    def is_documentation_page(self) -> bool:
        return True


def _converted(path: Path, markdown: str, config: MkDocsConfig) -> File:
    page = _ConvertedPage.generated(config, path.relative_to(_ROOT).as_posix(), content=markdown)
    page.dest_uri = f"{page.src_uri.removesuffix('.ipynb')}.html"
    return page


def _output_markdown(output: dict[str, Any]) -> str:
    shown = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in shown:
        return f"![The figure that this code draws](data:image/png;base64,{''.join(shown['image/png'].split())})"
    if table := re.search(r"<table.*?>(.*)</table>", shown.get("text/html", ""), re.DOTALL):
        return f"<table>{table[1]}</table>"
    return f"```{{.text .output}}\n{(shown.get('text/plain') or ''.join(output['text'])).rstrip()}\n```"


def _notebook_blocks(path: Path) -> Iterator[str]:
    for cell in json.loads(path.read_bytes())["cells"]:
        source = "".join(cell["source"])
        yield f"```python\n{source}\n```" if cell["cell_type"] == "code" else source
        yield from map(_output_markdown, cell.get("outputs", ()))
    yield f"To run this code, open `notebooks/{path.name}` from usvnet's source folder in Jupyter."


def on_files(files: Files, config: MkDocsConfig) -> Files:
    of_docs = [file for file in files if file.src_dir == config.docs_dir]
    paths = [_ROOT / "docs" / file.src_uri for file in of_docs if file.inclusion.is_included()]
    paths += [path for pattern in _BESIDE_DOCS for path in _ROOT.glob(pattern)]
    site = [file for file in files if file.src_dir != config.docs_dir]
    site += [File(str(path.relative_to(_ROOT)), str(_ROOT), config.site_dir, False) for path in paths]
    site += [_converted(path, "\n\n".join(_notebook_blocks(path)), config) for path in _ROOT.glob("notebooks/*.ipynb")]
    for pattern, language in _LISTINGS.items():
        for path in _ROOT.glob(pattern):
            site.append(_converted(path, f"# {path.name}\n\n```{language}\n{path.read_text('utf-8')}```", config))
    return Files(site)


def _with_docstrings(section: str) -> str:
    """Each name in the section's table becomes a link to its docstring, which follows the table."""
    directives = [
        f"\n::: {path}\n    options:\n      heading: {name.strip('`')}\n      toc_label: {path.rpartition('.')[2]}\n"
        for name, _, path in _PYTHON_NAME.findall(section)
    ]
    return _PYTHON_NAME.sub(r"| [\1](#\3) | \2 |", section) + "".join(directives)


def on_page_markdown(markdown: str, **kwargs: Any) -> str:
    return "\n## ".join(map(_with_docstrings, markdown.split("\n## ")))


def on_post_page(output: str, page: Page, **kwargs: Any) -> None:
    for line in _UNRENDERED.findall(page.content or ""):
        log.warning(f"{page.file.src_uri} shows {line!r} as plain text. Put a blank line before its list or table.")
    for address in _REMOTE_LOAD.findall(output):
        log.warning(f"{page.file.src_uri} loads {address}, but the manual must work offline and contact no other host.")
