"""The study's figures beside the published ones, and its page."""

from collections.abc import Mapping, Sequence

from ...writers.html.blocks import Block, Chart, Figures, Series, TableBlock, Text
from .cases import ZonalMatch, ZonalResult
from .system import LIMITS_KW, TRADERS, System

TITLE = "Auctions in transaction zones"
Outcomes = Mapping[str, ZonalResult]

_PUBLISHED_ZONES = {1: "5, 7, 11, 12, 14, 16, 17, 18, 20, 21", 2: "24, 27, 28, 31, 32, 34, 36"}
_PUBLISHED_ROUNDS = {(1, 1): (150, 810), (1, 2): (0, 0), (2, 1): (35, 140), (2, 2): (30, 180)}
_PUBLISHED_KW = 95.3, -39.2, 106.3, 137.9, -145.6, 12.1, -82.1, -3.0, 1.0  # Table 9
_PUBLISHED_PU = {14: (1.045, 1.049), 16: (1.045, 1.052), 17: (1.044, 1.053)}  # Tables 10 and 5
_LINES_SHOWN = 9


def intro(system: System, tabulated: bool) -> str:
    place = (
        "the IEEE 37-node feeder, balanced"
        if tabulated
        else f"the feeder {system.feeder.name}, with energies and threshold multiplied by {system.scale:g}, "
        "so the published figures do not apply"
    )
    return (
        f"The bids of Kim, Song, Kim and Yoon (2019) as signed orders, on {place}. "
        "Every figure is read back from the ledgers."
    )


def refusals(deals: Sequence[ZonalMatch]) -> str:
    return "; ".join(f"{each.seller} to {each.buyer} ({each.limit})" for each in deals if not each.traded_kwh)


def crossed(outcome: ZonalResult) -> str:
    names = [f"{each.kind} {each.name}" for each in outcome.crossings]
    return "; ".join(names[:2]) + f" and {len(names) - 2} more" * (len(names) > 2) or "none"


def _worth(kwh: float, dollars: float) -> str:
    return f"{kwh:,.6g} kWh for ${dollars:,.6g}"


def beside_published(outcomes: Outcomes) -> list[tuple[str, str, str]]:
    zoned = outcomes["zones"]
    between = [deal for deal in zoned.deals if deal.round == 3]
    return [
        ("Zones", str(len(zoned.zones)), "2"),
        *(
            (f"Traders in zone {zone}", ", ".join(map(str, zoned.zones.get(zone, ()))), nodes)
            for zone, nodes in _PUBLISHED_ZONES.items()
        ),
        *(
            (f"Round {number}, zone {zone}", _worth(*zoned.total(number, zone)), _worth(*published))
            for (number, zone), published in _PUBLISHED_ROUNDS.items()
        ),
        ("Between zones", _worth(*zoned.total(3)), _worth(0, 0)),
        ("First refusal between zones", refusals(between).split("; ")[0] or "none", "node17 to node27"),
        ("Limits crossed with zones", crossed(zoned), "none"),
        (
            "Limits crossed without",
            crossed(outcomes["no-zones"]),
            "line 9-12 (implied); overvoltage at 16 and 17",
        ),
    ]


def blocks(outcomes: Outcomes, tabulated: bool) -> list[Block]:
    zoned, unzoned = outcomes["zones"], outcomes["no-zones"]
    figures = [
        ("Zones", len(zoned.zones)),
        ("Traded with zones", f"{zoned.total()[0]:,.6g} kWh"),
        ("Limits crossed with zones", len(zoned.crossings)),
        ("Limits crossed without", len(unzoned.crossings)),
    ]
    cases = [
        (each.case.label, *(each.total(number)[0] for number in (1, 2, 3)), *each.total(), crossed(each))
        for each in outcomes.values()
    ]
    totals = "Round 1 (kWh)", "Round 2 (kWh)", "Between zones (kWh)", "All (kWh)", "Value ($)"
    parties = "Round", "Buyer's zone", "Seller's zone", "Buyer", "Seller"
    return [
        Figures(figures),
        TableBlock(
            "Beside the published figures", ["Figure", "Here", "Published"], beside_published(outcomes)
        ),
        TableBlock(
            "Every case",
            ["Case", *totals, "Limits crossed"],
            cases,
            "A limit that demand alone crosses counts only if trading makes it worse.",
        ),
        TableBlock(
            "The matches with zones",
            [*parties, "Matched (kWh)", "Traded (kWh)", "Value ($)", "Limit"],
            zoned.deals,
            "Round 3 is between zones, where a match is permitted whole or not at all.",
        ),
        *_charts([outcomes[name] for name in ("zones", "no-zones", "no-zones-checked")]),
        *(_physics_beside_published(zoned, unzoned) if tabulated else ()),
    ]


def _charts(shown: Sequence[ZonalResult]) -> list[Chart]:
    volts = [Series(each.case.label, [*each.voltages_pu.values()]) for each in shown]
    charts = [Chart("Voltage at each trader", "scatter", [*map(str, TRADERS)], volts, "Node", "Per unit")]
    worst = {line: max(each.loading[line] for each in shown) for line in shown[0].loading}
    if lines := sorted(worst, key=lambda line: -worst[line])[:_LINES_SHOWN]:
        loading = [Series(each.case.label, [100 * each.loading[line] for line in lines]) for each in shown]
        charts.append(Chart("The fullest lines", "bar", lines, loading, "Line", "% of the rating"))
    return charts


def _physics_beside_published(zoned: ZonalResult, unzoned: ZonalResult) -> list[Block]:
    flows = [
        (line, limit_kw, *(f"{kw:.1f}" for kw in (zoned.flows_kw[line], published, unzoned.flows_kw[line])))
        for (line, limit_kw), published in zip(LIMITS_KW.items(), _PUBLISHED_KW, strict=True)
    ]
    volts = [
        (
            node,
            f"{zoned.voltages_pu[node]:.4f}",
            f"{low:.3f}",
            f"{unzoned.voltages_pu[node]:.4f}",
            f"{high:.3f}",
        )
        for node, (low, high) in _PUBLISHED_PU.items()
    ]
    return [
        Text(
            "What the paper leaves out",
            [
                "It gives neither the fixed demands nor its changes to the lines. Our demands are inferred from "
                "the first five flows in its Table 9, so the agreement in those rows is no independent check. "
                "The impedances are IEEE's own, and move the voltages less than the paper's do."
            ],
        ),
        TableBlock("Line flows (kW)", ["Line", "Limit", "With zones", "Published", "Without zones"], flows),
        TableBlock(
            "Voltages (per unit)",
            ["Node", "With zones", "Published", "Without zones", "Published"],
            volts,
            "The limit is 1.05, which is also the source's voltage.",
        ),
    ]
