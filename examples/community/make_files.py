"""Makes up a block of flats with a solar roof, and writes its files as the Czech data centre EDC would.

    python examples/community/make_files.py

It writes may.csv, june.csv, june-corrected.csv and keys.csv into the current folder. The allocation is worked out
here, without wattledger, and june.csv has one mistake in it.
"""

import math
import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

PRAGUE = ZoneInfo("Europe/Prague")
# In hundredths of a percent.
KEYS = {"bakery": 2000, "flat-1": 2000, "flat-2": 2000, "flat-3": 2000, "stairs": 2000}
# In 0.01 kWh for each quarter hour: by night, and from 7:00 to 17:00.
USUAL = {"bakery": (12, 60), "flat-1": (6, 14), "flat-2": (5, 4), "flat-3": (9, 22), "stairs": (3, 1)}

Row = tuple[datetime, int, list[int], list[int]]  # the start, the export, the imports, and what each received


def allocate(export: int, imports: list[int], keys: list[int], rounds: int = 5) -> list[int]:
    """Czech decree 408/2015, annex 25, in whole units of 0.01 kWh."""
    received = [0] * len(imports)
    for _ in range(rounds):
        taken = [
            min(need - had, key * export // 10_000)
            for need, had, key in zip(imports, received, keys, strict=True)
        ]
        received = [had + more for had, more in zip(received, taken, strict=True)]
        export -= sum(taken)
    return received


def rows(
    first: str, days: int, keys: list[int], usual: list[tuple[int, int]], peak: int = 130
) -> Iterator[Row]:
    start = datetime.fromisoformat(first).replace(tzinfo=PRAGUE)
    now, end, chance = start.astimezone(UTC), start + timedelta(days=days), random.Random(first).random
    while now < end:
        local = now.astimezone(PRAGUE)
        hour, sky = local.hour + local.minute / 60, 0.3 + 0.7 * random.Random(local.toordinal()).random()
        export = round(
            peak * sky * max(math.sin((hour - 5.5) / 15 * math.pi), 0) ** 2 * (0.7 + 0.3 * chance())
        )
        imports = [round(levels[7 <= hour < 17] * (0.3 + 2.1 * chance() ** 2)) for levels in usual]
        yield local, export, imports, allocate(export, imports, keys)
        now += timedelta(minutes=15)


def write(path: Path, names: list[str], every: Iterator[Row] | list[Row]) -> Path:
    """IN is the energy before sharing and OUT what is left. Consumers are negative."""
    points = ["roof-D", *(f"{name}-O" for name in names)]
    headings = [f"{side}-{each}" for each in points for side in ("IN", "OUT")]
    with path.open("x", encoding="utf-8") as file:
        file.write(";".join(["Datum", "Cas od", "Cas do", *headings]) + "\n")
        for start, export, imports, received in every:
            units = [export, export - sum(received)]
            units += [
                each for need, had in zip(imports, received, strict=True) for each in (-need, had - need)
            ]
            figures = ";".join(str(each / 100) for each in units).replace(".", ",")
            file.write(f"{start:%d.%m.%Y;%H:%M};{start + timedelta(minutes=15):%H:%M};{figures};\n")
    return path


def main() -> None:
    names, block = list(KEYS), (list(KEYS.values()), list(USUAL.values()))
    write(Path("may.csv"), names, rows("2025-05-25", 7, *block))
    write(Path("june-corrected.csv"), names, june := list(rows("2025-06-01", 7, *block)))
    received = june[2 * 96 + 4 * 8][3]  # on 3 June at 8:00, 0.01 kWh goes to the wrong flat
    received[1], received[3] = received[1] + 1, received[3] - 1
    write(Path("june.csv"), names, june)
    with Path("keys.csv").open("x", encoding="utf-8") as file:
        file.write("member,key_percent\n" + "".join(f"{name},{key / 100:g}\n" for name, key in KEYS.items()))


if __name__ == "__main__":
    main()
