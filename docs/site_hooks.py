"""Brings the files outside docs/ that the manual links to into its site, so that every link there is checked."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

CHECKOUT = Path(__file__).resolve().parents[1]
TOP_PAGES = "CONTRIBUTING.md", "CHANGELOG.md"
# These name every term many times, and would crowd a user's pages out of the search results.
RANKED_LOWER = "reference/library.md", "contributing/"
_LINK = re.compile(r"\]\((?!https?:)([^)#\s]+)")
_CODE = re.compile(r"`[^`\n]+`")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    examples = (path for path in (CHECKOUT / "examples").rglob("*.*") if "__pycache__" not in path.parts)
    for path in (*map(CHECKOUT.joinpath, TOP_PAGES), *examples):
        files.append(File.generated(config, path.relative_to(CHECKOUT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """A link is written for the checkout. In the site, docs/ is the top folder."""
    if page.file.src_uri.startswith(RANKED_LOWER):
        page.meta["search"] = {"boost": 0.3}
    folder = posixpath.dirname(page.file.src_uri)
    written_in = "" if page.file.src_uri in TOP_PAGES else posixpath.join("docs", folder)

    def in_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(written_in, link[1])).removeprefix("docs/")
        return f"]({posixpath.relpath(target, folder or '.')}"

    # Code in a table has its bars escaped for the checkout's viewers, and MkDocs would show the backslashes.
    markdown = _CODE.sub(lambda code: code[0].replace("\\|", "|"), markdown)
    return _LINK.sub(in_site, markdown)
