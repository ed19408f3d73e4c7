"""A comparison as a table for people, a CSV file and a page."""

from collections.abc import Callable, Iterator

from ...engine.scenario.prepare import Inputs
from ...ledger.clock import slot_time
from ...writers.figures import money
from ...writers.html.blocks import Block, Chart, Series, TableBlock, Text
from ..results import Results
from .metrics import SCALARS, Metrics, extra_paid_micro
from .result import Comparison, Optimum

_MOST_SLOTS_DRAWN = 2_000
_OPTIMUM_COLUMNS = "optimum_share", "optimum_gain_micro", "optimum_ceiling_micro", "optimum_proven"

_DEFINITIONS = [
    "The optimum is what a central planner saves on the retailer's energy, against retail alone. It knows the "
    "whole run in advance, runs the same devices within the same limits, and shares all energy between the "
    "households. A design's share is its own saving on that energy over the planner's. Losses count in neither.",
    "Welfare is the network's revenue, less the households' bills, less the losses at each slot's import price. "
    "Payments between neighbours and to the network cancel, so it rises only when less is lost as heat, or paid "
    "to the retailer or in fees and VAT. Most of the gain is money that those others no longer get, which is no "
    "gain to society. The gains are against retail alone, which is the same scenario with no orders. A household "
    "is worse off if its bill is higher than in that run.",
    "Fairness of savings is Jain's index of what each household saves against the same flows at retail prices, a "
    "loss counting as zero. Fairness of access is Jain's index of the share of each producer's surplus that is not "
    "curtailed. The index is 1 when all have the same, and 1/n when one of n has everything.",
    "A violation is a voltage, line or transformer limit that the permitted schedule crosses under AC power flow, "
    "counted once in each slot. It is caused if demand alone does not cross that limit, or crosses it by less.",
]


def _ran(comparison: Comparison) -> dict[str, Metrics]:
    return {each.name: each.metrics for each in comparison.contenders if each.metrics is not None}


def summary(comparison: Comparison, missing: str = "-") -> tuple[list[str], list[list[str]]]:
    """A heading for each design, and a row for each figure."""
    retail, unit = next(iter(_ran(comparison).values())), comparison.currency

    def index(value: float | None) -> str:
        return missing if value is None else f"{value:.3f}"

    fees = f"Lost fees and VAT ({unit})"
    lines: dict[str, Callable[[Metrics], str]] = {
        f"Welfare gain ({unit})": lambda m: money(m.welfare_micro - retail.welfare_micro),
        f"Retailer's lost takings ({unit})": lambda m: money(_lost_takings_micro(m, retail)),
        fees: lambda m: money(_lost_fees_micro(m, retail)),
        f"Households' gain ({unit})": lambda m: money(retail.bills_micro - m.bills_micro),
        f"Network revenue ({unit})": lambda m: money(m.network_revenue_micro),
        f"Households' bills ({unit})": lambda m: money(m.bills_micro),
        "Traded (kWh)": lambda m: f"{m.traded_wh / 1000:,.1f}",
        "Losses (kWh)": lambda m: f"{m.losses_wh / 1000:,.2f}",
        "Curtailed (kWh)": lambda m: f"{m.curtailed_wh / 1000:,.1f}",
        "Violations": lambda m: f"{m.violations:,}",
        "Violations caused": lambda m: f"{m.caused_violations:,}",
        "Fairness of savings": lambda m: index(m.fairness),
        "Fairness of access": lambda m: index(m.access_fairness),
        "Households worse off": lambda m: f"{m.worse_off:,}",
        f"Most that one loses ({unit})": lambda m: money(
            max(extra_paid_micro(m, retail).values(), default=0)
        ),
    }
    ran = _ran(comparison)
    if not any(each.fees_and_vat_micro for each in ran.values()):
        del lines[fees]
    rows = [[label, *map(shown, ran.values())] for label, shown in lines.items()]
    if (optimum := comparison.optimum) and optimum.shares:
        label = f"Share of the optimum ({'proven' if optimum.is_proven else 'not proven'})"
        rows.insert(
            1, [label, *(missing if each is None else f"{each:z.1%}" for each in optimum.shares.values())]
        )
    return ["", *ran], rows


def _lost_takings_micro(metrics: Metrics, retail: Metrics) -> int:
    return retail.retailer_takings_micro - metrics.retailer_takings_micro


def _lost_fees_micro(metrics: Metrics, retail: Metrics) -> int:
    return retail.fees_and_vat_micro - metrics.fees_and_vat_micro


def whose_gain(comparison: Comparison) -> str:
    """How much of the best design's welfare gain only changes hands."""
    (_, retail), *markets = _ran(comparison).items()
    name, best = max(markets, key=lambda each: each[1].welfare_micro, default=("", retail))
    gain_micro, lost_micro = best.welfare_micro - retail.welfare_micro, _lost_takings_micro(best, retail)
    if gain_micro <= 0:
        return "No design gains any welfare."
    fees_micro = _lost_fees_micro(best, retail)
    share = (lost_micro + fees_micro) / gain_micro
    what, amounts = "the retailer's lost takings", money(lost_micro)
    if fees_micro:
        what, amounts = f"{what}, and fees and VAT that go unpaid", f"{amounts} and {money(fees_micro)}"
    part = "Nearly all" if share >= 0.9 else "Part" if share > 0 else "None"
    return (
        f"{part} of the welfare gain is {what}: {amounts} of "
        f"{money(gain_micro)} {comparison.currency} under {name}. Those only change hands."
    )


def refusals(comparison: Comparison) -> list[str]:
    return [f"{each.name} did not run: {each.refusal}" for each in comparison.contenders if each.refusal]


def write_results(results: Results, comparison: Comparison, inputs: Inputs) -> None:
    retail, rows = next(iter(_ran(comparison).values())), []
    optimum = comparison.optimum or Optimum(verdict="")
    for each in comparison.contenders:
        cells: list[object] = [None] * (2 + len(SCALARS))
        if metrics := each.metrics:
            cells = [metrics.welfare_micro - retail.welfare_micro, retail.bills_micro - metrics.bills_micro]
            cells += [getattr(metrics, name) for name in SCALARS]
        cells = [round(cell, 6) if isinstance(cell, float) else cell for cell in cells]
        share = optimum.shares.get(each.name)
        best = optimum.gain_micro, optimum.ceiling_micro, str(optimum.is_proven).lower()
        rows.append([each.name, *cells, each.refusal, None if share is None else round(share, 6), *best])
    results.write_table(
        ["mechanism", "welfare_gain_micro", "household_gain_micro", *SCALARS, "refusal", *_OPTIMUM_COLUMNS],
        rows,
    )
    run = inputs.scenario.run
    intro = (
        f"{len(inputs.households):,} households on the feeder {inputs.feeder.name}, for {run.slots:,} slots from "
        f"{slot_time(inputs.calendar, 0):%Y-%m-%d %H:%M}, with the seed {run.seed}. Every design has the same "
        "loads, tariffs and limits, and its figures come from its ledger in this folder."
    )
    results.write_page("Market designs compared", intro, _blocks(comparison, inputs))


def _blocks(comparison: Comparison, inputs: Inputs) -> list[Block]:
    header, rows = summary(comparison, "–")
    notes = [comparison.optimum.verdict] if comparison.optimum else []
    notes += refusals(comparison) + list(comparison.warnings)
    notes += [f"{each.name}: {warning}" for each in comparison.contenders for warning in each.warnings]
    return [
        TableBlock(
            "Results",
            ["Figure", *header[1:]],
            rows,
            f"Gains are against retail alone. {whose_gain(comparison)}",
        ),
        *([Text("Notes", notes)] if notes else []),
        *_totals(_ran(comparison), comparison.currency),
        *_details(_ran(comparison), comparison.currency, inputs),
        Text("Definitions", _DEFINITIONS),
    ]


def _totals(ran: dict[str, Metrics], currency: str) -> Iterator[Chart]:
    def bars(
        heading: str, unit: str, figures: dict[str, Callable[[Metrics], float | None]], note: str = ""
    ) -> Chart:
        series = [Series(name, list(map(figure, ran.values()))) for name, figure in figures.items()]
        return Chart(heading, "bar", list(ran), series, "Design", unit, note)

    retail = next(iter(ran.values()))
    yield bars(
        "Welfare and network revenue",
        currency,
        {
            "Welfare gain": lambda m: (m.welfare_micro - retail.welfare_micro) / 1e6,
            "Households' gain": lambda m: (retail.bills_micro - m.bills_micro) / 1e6,
            "Network revenue": lambda m: m.network_revenue_micro / 1e6,
        },
        "Where revenue is below zero, the network pays the traders.",
    )
    yield bars("Traded energy", "kWh", {"Between households": lambda m: m.traded_wh / 1000})
    wasted = {"Losses": lambda m: m.losses_wh / 1000, "Curtailed": lambda m: m.curtailed_wh / 1000}
    yield bars("Losses and curtailment", "kWh", wasted)
    fairness = {"Of savings": lambda m: m.fairness, "Of access": lambda m: m.access_fairness}
    yield bars("Fairness", "Jain's index", fairness, "Where nobody saves, there is no index of savings.")
    crossed = {"All": lambda m: m.violations, "Caused by the schedule": lambda m: m.caused_violations}
    none = "" if any(each.violations for each in ran.values()) else "No design crosses any limit."
    yield bars("Violations", "Limits crossed, summed over slots", crossed, none)


def _details(ran: dict[str, Metrics], currency: str, inputs: Inputs) -> Iterator[Chart]:
    markets, slots = dict(list(ran.items())[1:]), inputs.scenario.run.slots
    savings = {name: sorted(each.savings_micro.values()) for name, each in markets.items()}
    ranks = list(range(1, len(next(iter(savings.values()))) + 1))
    series = [Series(name, [saving / 1e6 for saving in each]) for name, each in savings.items()]
    yield Chart(
        "Saving of each household", "line", ranks, series, "Households, from least saved to most", currency
    )
    step = -(-slots // _MOST_SLOTS_DRAWN)
    starts = range(0, slots, step)
    series = [
        Series(name, [sum(each.traded_wh_by_slot[start : start + step]) / 1000 for start in starts])
        for name, each in markets.items()
    ]
    hours = [start * inputs.calendar.slot_s / 3600 for start in starts]
    unit = "kWh in a slot" if step == 1 else f"kWh in {step} slots"
    yield Chart("Traded energy through the run", "line", hours, series, "Hours from the start", unit)
