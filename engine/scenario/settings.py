"""The sections of a scenario that become a ledger's terms, and the way back from terms to sections."""

import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from ...ledger.errors import InputError
from ...validators.grid.limits import Limits
from ...validators.policy import ChargeRules, Policy
from ..markets.mechanism import mechanism_named
from ..markets.money import MICRO
from ..markets.terms import Band, Imbalance, Tariff, Terms

Money = Annotated[float, Meta(ge=-10_000, le=10_000)]
Fee = Annotated[float, Meta(ge=0, le=10_000)]
Share = Annotated[float, Meta(ge=0, le=1)]
Positive = Annotated[float, Meta(gt=0, le=1e7)]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class FeederTerms(Section, frozen=True, kw_only=True):
    nominal_v: Positive = 230.0
    min_pu: Annotated[float, Meta(gt=0, le=2)] = 0.94
    max_pu: Annotated[float, Meta(gt=0, le=2)] = 1.10
    ampacity_a: Positive | dict[str, Positive] = field(default_factory=dict)
    transformer_kva: Positive | None = None
    transformer_limit: Literal["phase", "total"] = "phase"
    voltage_across: Literal["terminals", "neutral"] = "terminals"
    max_unbalance_percent: Annotated[float, Meta(ge=0.01, le=100)] | None = None
    taps: Literal["move", "hold"] = "move"
    delivery_margin: Share = 0.0
    demand_margin: Share = 0.0
    enforce: bool = True
    rules: tuple[Annotated[str, Meta(min_length=1, max_length=64)], ...] = ()


class TariffTerms(Section, frozen=True, kw_only=True):
    feed_in_per_kwh: Money | dict[str, Money]
    import_per_kwh: Money | dict[str, Money]


class MarketTerms(Section, frozen=True, kw_only=True):
    mechanism: str = "cda"
    surplus: Literal["export", "curtail"] = "export"
    sharing: Literal["equal", "max_energy"] = "equal"
    refill: bool = True


class ChargeTerms(Section, frozen=True, kw_only=True):
    loss_per_kwh: Fee | None = None
    congestion_per_kwh: Fee | None = None
    congestion_from: Annotated[float, Meta(ge=0, lt=1)] = 0.8


class ImbalanceTerms(Section, frozen=True, kw_only=True):
    short_per_kwh: Money | None = None
    long_per_kwh: Money | None = None
    penalty_per_kwh: Fee = 0.0
    tolerance_wh: Annotated[int, Meta(ge=0, le=10**8)] = 0
    tolerance_share: Share = 0.0


class Settings(Section, frozen=True, kw_only=True):
    feeder: FeederTerms = field(default_factory=FeederTerms)
    tariff: TariffTerms
    market: MarketTerms = field(default_factory=MarketTerms)
    charges: ChargeTerms = field(default_factory=ChargeTerms)
    imbalance: ImbalanceTerms = field(default_factory=ImbalanceTerms)
    # A file gives these as tables named after each mechanism.
    mechanism_options: dict[str, dict[str, Any]] = field(default_factory=dict)


def micro(amount: float) -> int:
    return round(amount * MICRO)


def terms_of(settings: Settings, feeder_digest: str | None) -> Terms:
    feeder, market, imbalance = settings.feeder, settings.market, settings.imbalance
    if feeder.min_pu >= feeder.max_pu:
        raise InputError(f"feeder.min_pu ({feeder.min_pu}) must be below feeder.max_pu ({feeder.max_pu})")
    tariff = _tariff(settings.tariff)
    policy = Policy(
        limits=Limits(
            nominal_v=feeder.nominal_v,
            min_pu=feeder.min_pu,
            max_pu=feeder.max_pu,
            ampacity_a=feeder.ampacity_a if isinstance(feeder.ampacity_a, dict) else {"*": feeder.ampacity_a},
            transformer_kva=feeder.transformer_kva,
            transformer_limit=feeder.transformer_limit,
            voltage_across=feeder.voltage_across,
            max_unbalance_percent=feeder.max_unbalance_percent,
            taps=feeder.taps,
        ),
        charges=_charge_rules(settings.charges, tariff),
        surplus=market.surplus,
        sharing=market.sharing,
        enforce=feeder.enforce,
        rules=feeder.rules,
        refill=market.refill,
        delivery_margin=feeder.delivery_margin,
        demand_margin=feeder.demand_margin,
    )
    prices = (None if p is None else micro(p) for p in (imbalance.short_per_kwh, imbalance.long_per_kwh))
    deviations = Imbalance(
        next(prices),
        next(prices),
        micro(imbalance.penalty_per_kwh),
        imbalance.tolerance_wh,
        micro(imbalance.tolerance_share),
    )
    options = mechanism_named(market.mechanism).read_options(
        settings.mechanism_options.get(market.mechanism, {})
    )
    terms = Terms(feeder_digest, policy, tariff, deviations, market.mechanism, msgspec.to_builtins(options))
    try:  # what is stored must be readable, and only decoding checks the bounds
        return msgspec.json.decode(msgspec.json.encode(terms), type=Terms)
    except msgspec.ValidationError as error:
        raise InputError(f"a setting is out of range: {error}") from None


def _charge_rules(charges: ChargeTerms, tariff: Tariff) -> ChargeRules:
    """Unless they are set, the charges follow the feed-in tariff, so that they suit any currency."""
    feed_in = max(0, *(band.micro_per_kwh for band in tariff.feed_in))
    loss, congestion = charges.loss_per_kwh, charges.congestion_per_kwh
    return ChargeRules(
        loss_micro_per_kwh=feed_in if loss is None else micro(loss),
        congestion_micro_per_kwh=feed_in // 4 if congestion is None else micro(congestion),
        congestion_from=charges.congestion_from,
    )


def _tariff(section: TariffTerms) -> Tariff:
    tariff = Tariff(
        _bands(section.feed_in_per_kwh, "tariff.feed_in_per_kwh"),
        _bands(section.import_per_kwh, "tariff.import_per_kwh"),
    )
    for band in tariff.feed_in + tariff.imports:
        feed_in, imports = tariff.at(band.from_minute)
        if feed_in > imports:
            raise InputError(
                f"from {_clock(band.from_minute)}, tariff.feed_in_per_kwh ({feed_in / MICRO}) is above "
                f"tariff.import_per_kwh ({imports / MICRO}), which leaves no price to trade at"
            )
    return tariff


def _bands(prices: float | dict[str, float], key: str) -> tuple[Band, ...]:
    bands: dict[int, Band] = {}
    for time, price in (prices if isinstance(prices, dict) else {"00:00": prices}).items():
        minute = minute_at(time, key)
        if minute in bands:
            raise InputError(f"{key} gives two prices for {_clock(minute)}")
        bands[minute] = Band(minute, micro(price))
    if not bands:
        raise InputError(f"{key} is empty; give a price, or prices by time of day")
    return tuple(bands[minute] for minute in sorted(bands))


def minute_at(time: str, key: str) -> int:
    """The minute of the day for a clock time that the scenario gives under `key`."""
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", time.strip())
    if not match:
        raise InputError(f'{key}: {time!r} is not a time of day from "00:00" to "23:59"')
    return int(match[1]) * 60 + int(match[2])


def _clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def sections_of(terms: Terms) -> dict[str, Any]:
    """The scenario tables that give these terms."""

    def money(amount_micro: int | None) -> float | None:
        return None if amount_micro is None else amount_micro / MICRO

    def prices(bands: tuple[Band, ...]) -> dict[str, float]:
        return {_clock(band.from_minute): band.micro_per_kwh / MICRO for band in bands}

    policy, tariff, imbalance = terms.policy, terms.tariff, terms.imbalance
    sections = {
        "feeder": msgspec.to_builtins(policy.limits)
        | {
            "enforce": policy.enforce,
            "rules": policy.rules,
            "delivery_margin": policy.delivery_margin,
            "demand_margin": policy.demand_margin,
        },
        "tariff": {"feed_in_per_kwh": prices(tariff.feed_in), "import_per_kwh": prices(tariff.imports)},
        "market": {
            "mechanism": terms.mechanism,
            "surplus": policy.surplus,
            "sharing": policy.sharing,
            "refill": policy.refill,
        },
        "charges": {
            "loss_per_kwh": money(policy.charges.loss_micro_per_kwh),
            "congestion_per_kwh": money(policy.charges.congestion_micro_per_kwh),
            "congestion_from": policy.charges.congestion_from,
        },
        "imbalance": {
            "short_per_kwh": money(imbalance.short_micro_per_kwh),
            "long_per_kwh": money(imbalance.long_micro_per_kwh),
            "penalty_per_kwh": money(imbalance.penalty_micro_per_kwh),
            "tolerance_wh": imbalance.tolerance_wh,
            "tolerance_share": imbalance.tolerance_ppm / MICRO,
        },
        terms.mechanism: terms.options,
    }
    return msgspec.to_builtins(sections)
