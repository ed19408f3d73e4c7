"""The folder that every study leaves: results.csv, report.html, and any files of its own."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..ledger.files import FilePath, new_file, refuse_existing, refuse_unwritable
from ..writers.csv_file import save_csv
from ..writers.html.blocks import Block, write_page


class Results:
    """Make it before the work starts: it refuses at once if results.csv, report.html or one of `also` exists.

    `also` names further files or folders. The folder itself appears only when something is written.
    """

    def __init__(self, out: FilePath, also: Iterable[str] = ()) -> None:
        self.folder = Path(out)
        self.table = self.folder / "results.csv"
        self.page = self.folder / "report.html"
        refuse_unwritable(self.folder)
        for path in (self.table, self.page, *(self.folder / name for name in also)):
            if os.path.lexists(path):
                refuse_existing(path)

    def _place(self, name: str) -> Path:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def write_table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], name: str = "results.csv"
    ) -> None:
        save_csv(self._place(name), header, rows)

    def write_page(self, title: str, intro: str, blocks: Sequence[Block]) -> None:
        write_page(self._place(self.page.name), title, intro, blocks)

    def write_file(self, name: str, content: bytes) -> Path:
        """`name` may lie in a subfolder, as in ledgers/seed-1.db."""
        path = self._place(name)
        with new_file(path) as draft:
            draft.write_bytes(content)
        return path
