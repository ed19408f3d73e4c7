"""The account of how one file was read."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from ...ledger.errors import InputError


@dataclass
class Account:
    """An account says how one file was read, by topic, such as layout or unit.

    Warnings are guesses and losses that change the result.
    """

    path: Path
    topics: dict[str, list[str]] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    def note(self, topic: str, text: str) -> None:
        if text not in self.topics.setdefault(topic, []):
            self.topics[topic].append(text)

    def count(self, what: str, number: object = 1) -> None:
        self.counts += {what: int(number)}  # pyright: ignore[reportArgumentType, reportAttributeAccessIssue]

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def error(self, message: str, line: object = None) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    @property
    def notes(self) -> list[str]:
        """Return one line for each topic and for each count."""
        counted = [f"{what}: {number:,}" for what, number in self.counts.items()]
        return [f"{topic}: {'; '.join(texts)}" for topic, texts in self.topics.items()] + counted


def listed(names: list[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more
