"""Time and memory of reading a year of half-hourly data, as the number of meters grows.

    python benchmarks/meter_scaling.py [--meters 10 100 1000] [--layouts long columns days nem12]

Each file is read in a process of its own. Time is CPU time, also given as a multiple of what Python's
`csv.reader` needs merely to split the same file. Memory is the peak above that of the imports (Linux).
"""

import argparse
import csv
import json
import re
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

DAYS, PER_DAY = 365, 48
START = datetime(2025, 1, 1, tzinfo=UTC)
KWH = np.array([f"{wh / 1000:.3f}" for wh in range(3000)], dtype=object)


def file_lines(layout: str, wh: np.ndarray) -> Iterator[str]:
    """`wh` has a row per half hour and a column per meter."""
    names = [f"HOME{number}" for number in range(wh.shape[1])]
    times = [START + timedelta(minutes=30 * step) for step in range(len(wh))]
    if layout == "long":
        yield "time,meter,import_kwh"
        for stamp, row in zip(map(datetime.isoformat, times), wh, strict=True):
            yield "\n".join(f"{stamp},{name},{kwh}" for name, kwh in zip(names, KWH[row], strict=True))
    elif layout == "columns":
        yield "time," + ",".join(f"{name} (kWh)" for name in names)
        yield from (f"{stamp.isoformat()},{','.join(KWH[row])}" for stamp, row in zip(times, wh, strict=True))
    else:
        headings = ",".join(f"{stamp:%H:%M} kWh" for stamp in times[:PER_DAY])
        yield "100,NEM12,202601010000,FROM,TO" if layout == "nem12" else f"meter,date,{headings}"
        for name, year in zip(names, wh.T, strict=True):
            if layout == "nem12":
                yield f"200,{name},E1,E1,E1,N1,SERIAL,kWh,30,"
            for day, row in zip(times[::PER_DAY], year.reshape(DAYS, PER_DAY), strict=True):
                cells = ",".join(KWH[row])
                yield (
                    f"300,{day:%Y%m%d},{cells},A,,,"
                    if layout == "nem12"
                    else f"{name},{day:%Y-%m-%d},{cells}"
                )
        if layout == "nem12":
            yield "900"


def peak_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(path: Path) -> dict[str, float]:
    from wattledger.readers.meters import read_meters

    before, began = peak_bytes(), time.process_time()
    meters = read_meters([path]).meters
    read = time.process_time()
    with path.open(newline="") as stream:
        deque(csv.reader(stream), maxlen=0)
    split_s, total_wh = time.process_time() - read, sum(meter.import_wh for meter in meters)
    return {"seconds": read - began, "split_s": split_s, "bytes": peak_bytes() - before, "total_wh": total_wh}


def report(layout: str, meters: int, path: Path) -> None:
    wh = np.random.default_rng(1).integers(0, len(KWH), (DAYS * PER_DAY, meters), dtype=np.int16)
    with path.open("w") as stream:
        stream.writelines(line + "\n" for line in file_lines(layout, wh))
    found = json.loads(subprocess.check_output([sys.executable, __file__, "--measure", path]))
    if found["total_wh"] != wh.sum():
        raise SystemExit(f"{layout}: read {found['total_wh']} Wh, but wrote {wh.sum()}")
    seconds, size = found["seconds"], found["bytes"]
    print(
        f"| {layout} | {meters:,} | {path.stat().st_size / 1e6:,.0f} | {seconds:.2f} "
        f"| {1e6 * seconds / wh.size:.2f} | {seconds / found['split_s']:.1f} "
        f"| {size / 1e6:,.0f} | {size / wh.size:.0f} |",
        flush=True,
    )


def main() -> None:
    layouts = ["long", "columns", "days", "nem12"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--meters", type=int, nargs="+", default=[10, 100, 1000])
    parser.add_argument("--layouts", nargs="+", choices=layouts, default=layouts)
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments.measure)))
        return
    print("| Layout | Meters | File MB | Seconds | µs a reading | × csv.reader | Peak MB | Bytes a reading |")
    print("|---|" + "--:|" * 7)
    with tempfile.TemporaryDirectory() as folder:
        for layout in arguments.layouts:
            for meters in arguments.meters:
                report(layout, meters, Path(folder, "meters.csv"))


if __name__ == "__main__":
    main()
