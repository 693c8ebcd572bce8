"""A study's report as a part of the Results page.

The report carries its styles and pictures within it, which the app's content policy forbids. So its text and tables
are copied, tag by tag, and its pictures are fetched from their files.
"""

from collections.abc import Callable
from html import escape
from html.parser import HTMLParser

_TAGS = {
    *("h1", "h2", "h3", "p", "b", "span", "code", "a", "nav", "ul", "li", "div", "section", "details", "summary"),
    *("figure", "figcaption", "img", "table", "thead", "tbody", "tr", "th", "td"),
}
_ATTRIBUTES = {"class", "open", "alt", "width", "data-figure"}
_LEFT_OUT = {"head", "style", "script"}
_ID_PREFIX = "report-"


class _Copier(HTMLParser):
    def __init__(self, figure_url: Callable[[str], str], reworded: Callable[[str], str]) -> None:
        super().__init__()
        self.parts: list[str] = []
        self._figure_url, self._reworded = figure_url, reworded
        self._skipped_to: str | None = None
        self._is_in_warning = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        if tag in _LEFT_OUT or "data-file-only" in given:
            self._skipped_to = self._skipped_to or tag
        if self._skipped_to or tag not in _TAGS:
            return
        self._is_in_warning |= tag == "p" and "warning" in given.get("class", "")
        kept = {name: value for name, value in given.items() if name in _ATTRIBUTES}
        if "id" in given:
            kept["id"] = _ID_PREFIX + given["id"]
        if given.get("href", "").startswith("#"):
            kept["href"] = f"#{_ID_PREFIX}{given['href'][1:]}"
        if "data-figure" in given:
            kept["src"] = self._figure_url(given["data-figure"])
        self.parts.append(f"<{tag}" + "".join(f' {name}="{escape(value)}"' for name, value in kept.items()) + ">")

    def handle_endtag(self, tag: str) -> None:
        if self._skipped_to:
            self._skipped_to = None if tag == self._skipped_to else self._skipped_to
        elif tag in _TAGS:
            self._is_in_warning &= tag != "p"
            self.parts.append(f"</{tag}>")

    def handle_data(self, data: str) -> None:
        if not self._skipped_to:
            self.parts.append(escape(self._reworded(data) if self._is_in_warning else data))


def report_fragment(report: str, figure_url: Callable[[str], str], reworded: Callable[[str], str]) -> str:
    """HTML that holds no script, style or link to elsewhere, whoever has edited the file.

    `reworded` is applied to the warnings.
    """
    copier = _Copier(figure_url, reworded)
    copier.feed(report)
    return "".join(copier.parts)
