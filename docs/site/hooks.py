"""MkDocs hooks that bring files from outside docs/ into the site.

The pages are written to be read in the repository too, so they link to files such as
../examples/batch.py. The site gets a page for each such file, and the README as its home page.
"""

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

_ROOT = Path(__file__).parents[2]
_LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#]+)\)")
_RELATIVE_LINK = re.compile(r"\]\((?!https?:|#)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the home page, and a listing of each file outside docs/ that a page links to."""
    files.append(File.generated(config, "index.md", content=_home_page()))
    text = "\n".join(page.content_string for page in files.documentation_pages())
    for path in sorted(set(_LINK_OUT_OF_DOCS.findall(text))):
        listing = File.generated(
            config, f"source/{path}.md", content=_listing(path), inclusion=InclusionLevel.NOT_IN_NAV
        )
        files.append(listing)
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point the links that leave docs/ at the listings."""
    return _LINK_OUT_OF_DOCS.sub(r"](source/\1.md)", markdown)


def _home_page() -> str:
    """The README, with its links made relative to docs/."""
    readme = (_ROOT / "README.md").read_text(encoding="utf-8")
    return _RELATIVE_LINK.sub("](../", readme).replace("](../docs/", "](")


def _listing(path: str) -> str:
    file = _ROOT / path
    language = file.suffix.lstrip(".") or "text"
    return f"# {path}\n\n````{language}\n{file.read_text(encoding='utf-8')}````\n"
