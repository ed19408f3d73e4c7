"""What a contributor with a fresh clone relies on."""

import ast
import re
from collections import Counter
from pathlib import Path

import wattledger

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]


def test_each_folder_of_tests_mirrors_a_folder_of_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert [str(folder) for folder in folders if not (ROOT / folder).is_dir()] == []


def test_one_page_alone_says_where_the_public_data_lies():
    examples = [path for ending in ("py", "toml", "ipynb") for path in ROOT.glob(f"examples/**/*.{ending}")]
    citing = [path.name for path in PAGES + examples if "../shared" in path.read_text("utf-8")]
    assert citing == ["public-data.md"]


def test_the_tests_that_pages_cite_and_the_folders_that_the_guide_names_exist():
    # The page on public data names files of other repositories.
    text = "".join(path.read_text("utf-8") for path in PAGES if path.name != "public-data.md")
    named = re.findall(r"`(tests/[\w/.-]*)`", text)
    named += re.findall(r"`([a-z_/]+/)`", (ROOT / "CONTRIBUTING.md").read_text("utf-8"))
    assert len(named) > 20
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_citation_file_has_this_version():
    assert f"\nversion: {wattledger.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_no_class_name_is_used_twice():
    folders = "ledger workers writers readers validators engine replay pilot studies cli".split()  # noqa: SIM905
    modules = (ast.parse(path.read_text("utf-8")) for each in folders for path in (ROOT / each).rglob("*.py"))
    classes = (node for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    names = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in names.items() if count > 1] == []
