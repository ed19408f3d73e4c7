"""The library reference leaves nothing out, says nothing twice, and is written in sentences."""

import inspect
import re
import runpy
from collections import Counter
from pathlib import Path

import pytest

import wattledger

MAKER = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "make_reference.py"))
API = MAKER["public_api"]


@pytest.fixture(scope="module")
def page():
    return MAKER["pages"]()["library.md"]


def is_prose(text):
    """It opens with a word, not with a field's name, and each paragraph ends its last sentence."""
    return bool(re.match(r"[A-Z][a-z]*,? \S+ \S", text)) and all(
        each.endswith(".") for each in text.split("\n\n")
    )


def test_every_public_name_method_and_returned_type_has_a_docstring_in_sentences():
    things = [(name, value) for _, name, value in API.public_names()]
    for kind in API.reachable():
        things += [(kind.__name__, kind)]
        things += [(f"{kind.__name__}.{name}", function) for name, function, _ in API.members(kind)]
    assert sorted({name for name, value in things if not is_prose(API.docstring(name, value))}) == []


@pytest.mark.parametrize(
    "text", ["", "Claim(text, held, seeds)", "`seq` may be None.", "Best first.", "It has no end"]
)
def test_a_missing_generated_or_clipped_docstring_is_not_prose(text):
    assert not is_prose(text)


def test_every_type_that_a_signature_or_field_names_has_one_entry(page):
    entries = Counter(re.findall(r"^### class (\w+)", page, re.M))
    assert [name for name, count in entries.items() if count > 1] == []
    code = re.findall(r"```python\n(.*?)```", page, re.S)[1:] + re.findall(r"^- `(.*?)`: ", page, re.M)
    named = set(re.findall(r"\b[A-Z]\w+", re.sub(r"'[^']*'", "", "\n".join(code))))
    foreign = {"Any", "Callable", "Collection", "Counter", "Iterable", "Iterator", "Mapping", "Sequence"}
    foreign |= {
        "None",
        "True",
        "False",
        "Path",
        "TextIO",
        "Event",
        "Random",
        "Generator",
        "Raw",
        "Ed25519PrivateKey",
    }
    assert named - foreign - set(MAKER["ALIASES"]) - set(entries) == set()
    assert {"MeterData", "Resampled", "TariffedBookEntry", "Metrics", "Fill"} <= set(entries)


def test_the_everyday_names_come_first_and_no_call_is_repeated(page):
    first = page.split("\n## ")[1]
    assert first.startswith("`wattledger`")
    assert sorted(re.findall(r"^### (?:class )?(\w+)", first, re.M)) == sorted(wattledger.__all__)
    calls = {value for _, _, value in API.public_names() if inspect.isfunction(value)}
    assert len(re.findall(r"^### [a-z_]+$", page, re.M)) == len(calls)
    assert "audit(\n    ledger: FilePath," in first and ") -> Report" in first


def test_a_second_name_points_to_the_first(page):
    assert "### Refusal\n\nThis is another name of [`RequestRejected`]" in page
