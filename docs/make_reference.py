"""Writes commands.md and library.md from the code: python docs/make_reference.py"""

import importlib
import inspect
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import click

from wattledger.cli.app import root

PACKAGES = "engine", "replay", "validators", "ledger", "studies", "pilot"

COMMANDS = """# Commands

The exit status is 0 for success, 1 when a check found something wrong, 2 for bad input or usage, and 130 after Ctrl-C.
Results go to standard output; progress, warnings and hints go to standard error. A TIME is in ISO form, and in the
ledger's time zone if it has no offset. No command overwrites a file.

`make_reference.py` writes this page from the commands' own help.
"""

LIBRARY = """# Library

Every command is also a call. The names on this page are the public API; every other module is private.

```python
from wattledger.engine import run
from wattledger.replay import audit, settle

run("examples/street.toml", "street.db", overrides={"feeder.max_pu": 1.08})
assert audit("street.db", "2026-06-21T12:00", "2026-06-21T13:00").ok
for bill in settle("street.db").bills:
    print(bill.account, bill.total_micro, bill.saving_micro)
```

Bad input raises `InputError`. A ledger, note or proof that fails raises `IntegrityError`, except in `verify` and
`audit`, which return findings. Paths are strings or `Path` objects, and times ISO strings or `datetime` objects.
Energy is in Wh, and money in millionths of the currency. Results may gain fields, so read them by name.

`make_reference.py` writes this page from the code's own docstrings.
"""


def _commands(group: click.Group, path: str) -> Iterator[str]:
    for name, command in sorted(group.commands.items()):
        if isinstance(command, click.Group):
            yield from _commands(command, f"{path} {name}")
            continue
        context = click.Context(command, info_name=f"{path} {name}")
        usage = " ".join([path, name, *command.collect_usage_pieces(context)])
        yield f"## {path.removeprefix('wattledger')} {name}".replace("  ", " ")
        yield f"`{usage}`"
        yield inspect.cleandoc(command.help or "").replace("\b\n", "")
        options = [each.get_help_record(context) for each in command.params if isinstance(each, click.Option)]
        cells = ([cell.replace("|", "\\|") for cell in record] for record in filter(None, options))
        if table := "\n".join(f"| `{flags}` | {text} |" for flags, text in cells):
            yield f"| Option | Meaning |\n|---|---|\n{table}"


def _signature(name: str, function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [
        each.replace(annotation=each.empty, default=... if len(repr(each.default)) > 40 else each.default)
        for each in parameters
        if each.name != "self"
    ]
    return f"`{name}{inspect.Signature(bare)}`".replace("Ellipsis", "…")


def _entry(name: str, value: Any) -> Iterator[str]:
    if inspect.isfunction(value):
        yield f"### {name}\n\n{_signature(name, value)}"
    else:
        yield f"### {name}"
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        yield f"A type: `{str(value).replace('collections.abc.', '').replace('wattledger.validators.permission.custom_rules.', '')}`."
        return
    if value.__doc__:
        yield inspect.cleandoc(value.__doc__)
    if fields := getattr(value, "__struct_fields__", None) or getattr(value, "__dataclass_fields__", None):
        yield f"Fields: {', '.join(f'`{field}`' for field in fields)}."
    lines = []
    for label, member in vars(value).items() if inspect.isclass(value) else ():
        method = getattr(value, label)
        if callable(method) and (label[0] != "_" or (label == "__init__" and not fields)):
            text = _signature(name if label == "__init__" else label, method)
        elif isinstance(member, property | cached_property) and label[0] != "_":
            text = f"`{label}`"
        else:
            continue
        summary = (method.__doc__ or "").strip().split("\n")[0]
        lines.append(f"- {text}" + f": {summary}" * bool(summary))
    if lines:
        yield "\n".join(lines)


def _library() -> Iterator[str]:
    for package in (importlib.import_module(f"wattledger.{name}") for name in PACKAGES):
        if names := sorted(getattr(package, "__all__", ()), key=lambda name: (name[0].isupper(), name)):
            yield f"## `{package.__name__}`\n\n{package.__doc__}"
        for name in names:
            yield from _entry(name, getattr(package, name))


def pages() -> dict[str, str]:
    return {
        "commands.md": "\n\n".join([COMMANDS.strip(), *_commands(root, "wattledger")]) + "\n",
        "library.md": "\n\n".join([LIBRARY.strip(), *_library()]) + "\n",
    }


if __name__ == "__main__":
    for file, text in pages().items():
        Path(__file__).with_name(file).write_text(text, encoding="utf-8")
