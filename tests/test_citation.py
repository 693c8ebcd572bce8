"""CITATION.cff, docs/references.md and the citations in the manual and the reports agree."""

import ast
import re
from pathlib import Path

import yaml

import usvnet

ROOT = Path(__file__).parents[1]
CITATION = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
REFERENCES = (ROOT / "docs/references.md").read_text(encoding="utf-8")


def _unlisted(text):
    """The citations like "Chen et al. 2024" or "Chen and Qin (2010)" whose first author and year have no reference."""
    cited = re.findall(r"([A-Z]\w+) (?:et al\.|and [A-Z]\w+) \(?((?:19|20)\d\d)\b", " ".join(text.split()))
    first_author = r"^- (\*\*.+?\*\* )?([a-z]+ |Van )*{} [A-Z]+\b.*\({}\)\."
    return {(name, year) for name, year in cited if not re.search(first_author.format(name, year), REFERENCES, re.M)}


def test_the_version_is_the_packages():
    assert CITATION["version"] == usvnet.__version__


def test_its_papers_are_in_the_manual():
    assert CITATION["references"]
    for paper in CITATION["references"]:
        (line,) = (line for line in REFERENCES.splitlines() if paper["doi"] in line)
        assert f"({paper['year']}). {paper['title']}. *{paper['journal']}*" in line


def test_every_citation_has_a_reference():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("checkpoints/*.md")]
    texts = {path: path.read_text(encoding="utf-8") for path in [*pages, *ROOT.glob("usvnet/reporting/**/*.html")]}
    for path in ROOT.glob("usvnet/**/*.py"):
        if re.search(r"et al\.| and [A-Z]", source := path.read_text(encoding="utf-8")):
            # Parsing joins a string that is split over lines.
            texts[path] = ast.unparse(ast.parse(source))
    assert {path: unlisted for path, text in texts.items() if (unlisted := _unlisted(text))} == {}


def test_a_wrong_year_or_author_would_be_noticed():
    text = "de Chaumont et al. (2021), Chen et al. 2023 and Jia and Zhou (2024)"
    assert _unlisted(text) == {("Chen", "2023"), ("Jia", "2024")}
