"""Tests of whether what was read can be true, whatever format it came from."""

import re
import shlex
from collections import defaultdict

import numpy as np

from ..tables.zones import spell_time
from .meter import Meter
from .options import spell
from .series import ChannelSeries

CONNECTION_KW = 70  # three phases of 100 A, which is more than homes have
_SPIKE = 200  # times the ninth decile of a channel's power
_WHOLE = re.compile(r"mains?( meter)?|tota{1,2}le?|sum(me)?|gesamt|aggregate|whole (house|home)", re.I)


def check_series(found: list[ChannelSeries], connection_kw: float | None) -> list[ChannelSeries]:
    """One file's channels, without the readings that no meter measured and the totals of other meters."""
    found = _without_totals([_check_values(series, connection_kw or CONNECTION_KW) for series in found])
    if len(meters := {series.meter: series.account for series in found}) > 1:
        for name in filter(_WHOLE.fullmatch, meters):
            meters[name].warn(f"meter {name!r} may be the whole, of which the others are parts; all are read")
    return found


def _check_values(series: ChannelSeries, connection_kw: float) -> ChannelSeries:
    account, wh = series.account, series.wh
    power_kw = np.abs(wh) * 3.6 / (series.ends_s - series.starts_s)
    if power_kw.max() > connection_kw:
        usual_kw = np.quantile(power_kw[power_kw > 0], 0.9, method="lower")
        spikes = (power_kw > max(_SPIKE * usual_kw, connection_kw)) & (len(wh) > 11)
        at = int(power_kw.argmax())
        peak = f"{series.meter!r} with {power_kw[at]:,.0f} kW at {spell_time(series.starts_s[at])} UTC"
        if spikes.any():
            cause = f"readings over {_SPIKE} times the usual power are taken for a meter's error codes"
            account.warn_of(f"{cause}, and left as gaps; see {spell('connection_kw')}", peak)
            return _check_values(series.select(~spikes), connection_kw)
        advice = f"check {spell('unit')} and {spell('values')}, or give {spell('connection_kw')}"
        account.warn_of(f"the power is beyond a connection of {connection_kw:g} kW; {advice}", peak)
    # Export that is negative throughout is a sign convention.
    if wh.min() < 0 and (series.role == "import" or (series.role == "export" and wh.max() > 0)):
        first = spell_time(series.starts_s[(wh < 0).argmax()])
        account.warn_of(
            f"negative {series.role} counts in the other direction", f"{series.meter!r} at {first} UTC"
        )
    elif series.role == "load" and wh.max() <= 0 and wh.min() < 0:
        account.warn_of("consumption is never positive, and counts as export", repr(series.meter))
    return series


def _without_totals(found: list[ChannelSeries]) -> list[ChannelSeries]:
    """Leave out a meter, or a tariff, that equals the sum of the others in every interval."""
    groups: dict[tuple[str, str], list[ChannelSeries]] = defaultdict(list)
    for series in found:
        groups[series.role, ""].append(series)
        groups[series.role, series.meter].append(series)
    for group in groups.values():
        sums = np.array([series.wh.sum() for series in group])
        total = group[int(np.abs(2 * sums - sums.sum()).argmin())]
        if np.count_nonzero(sums) < 3 or not np.isclose(2 * total.wh.sum(), sums.sum(), rtol=0.01):
            continue
        if len(np.unique(total.wh)) < 4 or not all(np.array_equal(s.starts_s, total.starts_s) for s in group):
            continue
        rest = sum(series.wh for series in group if series is not total)
        if total in found and np.allclose(rest, total.wh, rtol=0.01, atol=len(group)):
            name = total.part if len({series.meter for series in group}) == 1 else total.meter
            stated = total.account.roles_stated
            outcome = "so that energy counts twice" if stated else "and is left out"
            total.account.warn(f"the {total.role} of {name!r} is the total of the others, {outcome}")
            found = [series for series in found if stated or series is not total]
    return found


def check_daylight(meter: Meter, pieces: list[ChannelSeries]) -> None:
    """Warn of import that follows the sun, as an inverter's yield or a reversed sign does."""
    account = pieces[0].account
    if any(piece.role == "export" for piece in pieces) and not meter.flows.export_wh.any():
        return  # the file tells the directions apart, and the site is only busy by day
    lengths_s, taken = meter.ends_s - meter.starts_s, meter.flows.import_wh
    if lengths_s[0] > 7200 or meter.end_s - meter.start_s < 20 * 3600 or np.count_nonzero(taken) < 5:
        return
    hours = (meter.starts_s + lengths_s // 2 + (account.local_offset_s or 0)) // 3600 % 24
    shares = np.bincount(hours, taken, 24) / taken.sum()
    # Where only UTC is known, midnight may be at any hour, and a solar home's import would look the same.
    anywhere = account.local_offset_s is None and not meter.flows.export_wh.any()
    for shift in range(24 if anywhere else 1):
        day = np.roll(shares, shift)
        if day[22:].sum() + day[:4].sum() < 0.005 and day[9:17].sum() > 0.6 and day.max() < 0.4:
            columns = [at for at, role in account.roles.items() if role in ("import", "load", "net")]
            heading = (
                account.first_rows[0][columns[0]].removeprefix("column ") if len(columns) == 1 else "HEADING"
            )
            advice = (
                f"if it is energy sent out, give {shlex.quote(f'export={heading}')} with {spell('column')}"
            )
            account.warn_of(f"import follows the sun, with none at night; {advice}", repr(meter.id))
            return
