"""Prints what an audit or a verification found."""

from collections import Counter
from typing import TYPE_CHECKING

from ..writers.figures import count_text
from .terminal import print_table, say

if TYPE_CHECKING:
    from ..ledger import Finding, Notice
    from ..replay import Report

_SHOWN = 10


def _print_affected(names: tuple[str, ...]) -> None:
    if names:
        more = len(names) - _SHOWN
        say(f"  affects {', '.join(names[:_SHOWN])}" + (f" and {more} more" if more > 0 else ""))


def _print_notice(notice: "Notice", currency: str | None) -> None:
    from ..writers.figures import money

    place = [] if notice.seq is None else [f"event {notice.seq}"]
    if notice.slot is not None:
        place.append(
            f"{notice.slots:,} slots from " * (notice.slots > 1) + f"slot {notice.slot} ({notice.slot_start})"
        )
    say(f"\n{', '.join(['Notice', *place])}: {notice.kind}", "yellow")
    say(f"  {notice.message}")
    _print_affected(notice.affected)
    if notice.amount_micro:
        say(f"  moves {money(notice.amount_micro, 6)} {currency}")


def _print_finding(finding: "Finding", currency: str | None) -> None:
    from ..writers.figures import money

    place = ["The file" if finding.seq is None else f"Event {finding.seq}"]
    place += [] if finding.slot is None else [f"slot {finding.slot} ({finding.slot_start})"]
    say(f"\n{', '.join(place)}: {finding.rule}", "red")
    say(f"  {finding.message}")
    _print_affected(finding.affected)
    sizes = [f"{finding.energy_wh} Wh"] * bool(finding.energy_wh)
    sizes += [f"{money(finding.amount_micro, 6)} {currency}"] * bool(finding.amount_micro)
    if sizes:
        say(f"  by {', '.join(sizes)}")


def _print_crossings(report: "Report") -> None:
    """One row for each slot: its worst crossing, and how many there were."""
    crossings = report.metered_crossings
    counts = Counter(each.slot_start for each in crossings)
    by_excess = sorted(crossings, key=lambda each: abs((each.value or 0) / (each.limit or 1) - 1))
    worst = {each.slot_start: each for each in by_excess}
    say(
        f"\nIn {len(counts)} of these slots, metered flows crossed a limit although the permitted schedule did not:"
    )
    rows = [
        (
            time,
            count,
            w.kind,
            w.name,
            *(f"{x:.2f} {w.unit}" if x is not None else "-" for x in (w.value, w.limit)),
        )
        for time, count in list(counts.items())[:_SHOWN]
        for w in [worst[time]]
    ]
    print_table(["slot", "limits", "worst", "at", "value", "limit"], rows)
    if len(counts) > _SHOWN:
        say("The rest are in the output of --json.")


def _print_assessments(report: "Report") -> None:
    from ..writers.figures import kwh, money

    trades = report.assessments
    unsafe_wh = [each.energy_wh - each.safe_wh for each in trades if each.safe_wh < each.energy_wh]
    loss, congestion = (
        money(sum(getattr(t, f"{x}_charge_micro") for t in trades), 4) for x in ("loss", "congestion")
    )
    say(
        f"\nOn the feeder, {len(unsafe_wh):,} of {len(trades):,} trades crossed a limit, by {kwh(sum(unsafe_wh))} kWh."
    )
    say(
        f"The trades would have been charged {loss} {report.currency} for losses and {congestion} for congestion."
    )
    say("Each trade's figures are in the output of --json.")


def _print_claim_sums(report: "Report") -> None:
    from ..writers.figures import exact_kwh, money

    say("\nBy member, the grid operator's allocation beyond the rule's, and what the member would owe more:")
    print_table(
        ["member", "slots", "energy\nkWh", f"amount\n{report.currency}"],
        [
            (
                each.member,
                f"{each.slots:,}",
                exact_kwh(round(1000 * each.energy_wh)),
                money(each.amount_micro, 4),
            )
            for each in report.claim_sums
        ],
    )


def _print_outcome(report: "Report", audited: bool) -> None:
    """Whether it passed, and its first findings and notices."""
    from ..replay.auditing.notices import count_notices

    notices = count_notices(report.notices, report.currency)
    word = ("Audit" if audited else "Verification") + " of the extract" * report.extract
    word += "" if report.since is None else f" since event {report.since:,}"
    if report.findings:
        count = len(report.findings)
        also = f" It also has {notices}." * bool(report.notices)
        say(f"{word} FAILED with {count_text(count, 'finding')}, the first bad event first.{also}", "red")
        for finding in report.findings[:_SHOWN]:
            _print_finding(finding, report.currency)
        say(f"\n{count - _SHOWN} more are in the output of --json.\n" if count > _SHOWN else "")
    elif not report.ok:
        say(f"{word} FAILED under --strict, with no findings but {notices}.", "red")
    elif report.notices:
        say(f"{word} passed, with {notices}.", "yellow")
    else:
        say(f"{word} passed: no findings.", "green")
    if report.notices:
        for notice in report.notices[:_SHOWN]:
            _print_notice(notice, report.currency)
        more = len(report.notices) - _SHOWN
        say(f"\n{more} more notices are in the output of --json.\n" if more > 0 else "")


def print_report(report: "Report", audited: bool) -> None:
    from ..ledger.kinds import KINDS

    is_shared = report.kind in KINDS and KINDS[report.kind].is_community
    _print_outcome(report, audited)
    if report.start:
        say(f"  ledger      {report.origin}, {report.size:,} events, root {report.root}")
        say(f"  interval    {report.start} to {report.end}, {report.slots:,} slots")
        signed = f"{report.checkpoints:,} checkpoints, {report.signatures:,} members' signatures"
        say(f"  checked     {report.events:,} event hashes, {signed}")
        if audited and not is_shared:
            say(
                f"  replayed    {report.orders:,} orders, {report.verdicts:,} verdicts, {report.trades:,} trades"
            )
        if report.invoices:
            say(f"  worked out  {count_text(report.invoices, 'invoice')}")
        if report.pending_slots:
            say(
                f"  finality    {report.slots - report.pending_slots:,} slots final, {report.pending_slots:,} pending"
            )
    for line in report.assurances + report.remarks:
        say(line)
    for line in report.unchecked:
        say(f"Not checked: {line}", "yellow")
    if report.missing_readings:
        fate = "left out of the sharing" if is_shared else "billed as scheduled"
        missing = count_text(report.missing_readings, "meter reading")
        say(f"The ledger lacks {missing}; such slots are {fate}.", "yellow")
    if report.claim_sums:
        _print_claim_sums(report)
    if report.assessments:
        _print_assessments(report)
    if report.metered_crossings:
        _print_crossings(report)
