import pytest

from wattledger.readers.meters import MeterOptions, read_meters


@pytest.fixture
def write(tmp_path):
    def write(*lines, name="home.csv"):
        path = tmp_path / name
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return write


@pytest.fixture
def read(write):
    """Read lines as a meter file."""
    return lambda *lines, **options: read_meters([write(*lines)], MeterOptions(**options))


@pytest.fixture
def totals(read):
    """The intervals, import and export of each meter in some lines."""

    def totals(*lines, **options):
        meters = read(*lines, **options).meters
        return {meter.id: (meter.intervals, meter.import_wh, meter.export_wh) for meter in meters}

    return totals
