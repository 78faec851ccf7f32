"""Every input of a case, with its unit, range, default and meaning.

Money is in the case's currency unless a name says `usd`. Shares are fractions, not per cent.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

FORMAT_VERSION = 1
HOURS = 24
MOST_PERIODS, MOST_DAYS, MOST_NAMED_SCENARIOS = 100, 1_000, 10_000
CONSTANT_YEAR = 1900  # where a constant is filed among values by year
STORAGE_POWER = "storage_power"
STORAGE_ENERGY = "storage_energy"

Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Amount = Annotated[float, Field(ge=0, le=1e12)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
Change = Annotated[float, Field(gt=-1, le=100)]
Rate = Annotated[float, Field(gt=-1, le=1)]
Celsius = Annotated[float, Field(ge=-100, le=400)]
Life = Annotated[int, Field(ge=1, le=1000)]
Year = Annotated[int, Field(ge=1900, le=2300)]
Hour = Annotated[int, Field(ge=0, lt=HOURS)]


def _constant_as_table(value: Any) -> Any:
    return value if isinstance(value, dict) else {CONSTANT_YEAR: value}


# Values by year: linear between the years given and level beyond them. One number is a constant.
_by_year = (BeforeValidator(_constant_as_table), Field(min_length=1))
AmountByYear = Annotated[dict[Year, Amount], *_by_year]
ShareByYear = Annotated[dict[Year, Share], *_by_year]
ChangeByYear = Annotated[dict[Year, Change], *_by_year]
RateByYear = Annotated[dict[Year, Rate], *_by_year]
CelsiusByYear = Annotated[dict[Year, Celsius], *_by_year]
# Of one named thing, which may fail altogether.
ChangeByName = dict[str, Annotated[dict[Year, Annotated[float, Field(ge=-1, le=100)]], *_by_year]]
_hourly = Field(min_length=HOURS, max_length=HOURS)


def an_input(unit: str, meaning: str, default: Any = ...) -> Any:
    return Field(
        default, description=meaning, json_schema_extra={"unit": unit}, validate_default=True
    )


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Time(Section):
    base_year: Year = an_input("year", "year of the measured demand; costs are discounted to it")
    periods: Annotated[tuple[Year, ...], Field(min_length=1, max_length=MOST_PERIODS)] = an_input(
        "year", "planning years; each stands for the years since the one before"
    )
    discount_rate: Share = an_input("share a year", "discount rate of the objective")


class Finance(Section):
    currency_per_usd: Positive = an_input("currency/USD", "exchange rate")
    cost_of_capital: Share = an_input(
        "share a year", "rate that turns capital cost into an annuity"
    )
    cost_of_public_funds: Amount = an_input("share", "cost to society of each unit of subsidy")
    value_consumption: bool = an_input(
        "-", "count the value of consumption given up; false is the paper's literal objective", True
    )
    value_segments: Annotated[int, Field(ge=1, le=50)] = an_input(
        "count", "segments of the demand curve on each side of the reference price", 3
    )
    bill_shifted_load: bool = an_input(
        "-",
        "in the programme's revenue, bill load that moves or is given up at the hour's likely "
        "price; false bills it at the reference price",
        False,
    )
    smallest_build_mw: Positive | None = an_input(
        "MW", "smaller builds are taken out of the plan, if it then still meets its gap", None
    )


class Calibration(Section):
    average_cost_per_kwh: Positive = an_input("currency/kWh", "average cost in the base year")
    subsidy_rate: Annotated[float, Field(ge=0, lt=1)] = an_input(
        "share", "share of base-year cost that revenue left uncovered"
    )


class Demand(Section):
    base_year_gwh: Positive = an_input("GWh", "energy supplied at the busbar in the base year")
    gwh: Annotated[dict[Year, Positive], *_by_year] | None = an_input(
        "GWh", "baseline demand at the busbar, by year, linear from the base year on", None
    )
    growth_rate: RateByYear | None = an_input(
        "share a year", "growth of baseline demand, by year; needed past the last year of gwh", None
    )
    peak_mw: Annotated[dict[Year, Positive], *_by_year] | None = an_input(
        "MW", "peak of baseline demand, by year; the days' load is stretched to reach it", None
    )
    common_elasticity: Share = an_input("-", "elasticity of every group in M0 and M1")
    shifting_cost_per_kwh: Amount = an_input("currency/kWh", "discomfort of moving load")
    shifting_rule: Literal["operator", "price"] = an_input(
        "-",
        "operator: load moves as the system needs, up to what the price allows; "
        "price: it follows the price alone",
        "operator",
    )
    heat_sensitivity_per_c: Share = an_input("share/deg C", "extra demand above the threshold", 0.0)
    heat_threshold_c: Celsius = an_input("deg C", "temperature above which demand rises", 25.0)


class Band(Section):
    price_per_kwh: Positive = an_input("currency/kWh", "price in this band of the fixed tariff")
    hours: tuple[Hour, ...] = an_input("hour 0-23", "hours of the band, named by their start")


class Tariff(Section):
    floor_per_kwh: Positive = an_input("currency/kWh", "lowest price allowed")
    cap_per_kwh: Positive = an_input("currency/kWh", "highest price allowed")
    affordability: Positive = an_input(
        "ratio", "limit on the central scenario's mean price, over the reference price", 1.0
    )
    scarcity_cost_per_kwh: Positive = an_input(
        "currency/kWh", "marginal cost, for the signal, where the reference plan runs out"
    )
    around_bands_per_kwh: Positive | None = an_input(
        "currency/kWh", "if given, dynamic prices move around the bands by at most this", None
    )
    bands: dict[str, Band] = an_input("-", "the fixed time-of-use tariff")


class Lifeline(Section):
    group: str = an_input("name", "consumer group that holds the eligible households")
    households: Amount = an_input("count", "eligible households in the base year")
    household_growth_rate: Rate = an_input("share a year", "growth of their number", 0.0)
    kwh_per_month: Amount = an_input("kWh", "block billed at the social tariff")
    price_per_kwh: Amount = an_input("currency/kWh", "the social tariff")
    delivered_share: Efficiency = an_input("share", "kWh sold for each kWh at the busbar", 1.0)


class Policy(Section):
    renewable_target: ShareByYear = an_input("share", "least renewable share, by year")
    fuel_share_cap: dict[str, ShareByYear] = an_input(
        "share", "largest share of demand that a fuel may serve, by fuel and year", {}
    )
    shortfall_cost_per_kwh: Amount = an_input(
        "currency/kWh", "penalty for missing a target, a fuel's cap or a must-run level"
    )
    carbon_price_usd_per_t: AmountByYear | None = an_input(
        "USD/t CO2", "paid on all emissions, by year", None
    )
    carbon_cap_mt: AmountByYear | None = an_input(
        "Mt CO2", "cap on a year's emissions, by year", None
    )
    carbon_excess_usd_per_t: Positive = an_input(
        "USD/t CO2", "penalty for passing that cap", 1000.0
    )
    strict_shares: bool = an_input(
        "-",
        "rented plant counts toward every fuel's cap, and exports take away the renewable share "
        "that imports bring",
        False,
    )


class Reliability(Section):
    lost_load_usd_per_mwh: Positive = an_input("USD/MWh", "price of unserved energy")
    reserve_margin: Amount = an_input("share", "firm capacity required above the peak")
    emergency_usd_per_kw_year: Amount = an_input("USD/kW-year", "rent of missing firm capacity")
    emergency_technology: str | None = an_input(
        "name", "row of technologies.csv that rented plant runs as; without it, it cannot run", None
    )
    network_usd_per_kw_year: Amount = an_input(
        "USD/kW-year", "cost of the network, on each period's peak demand", 0.0
    )


class Storage(Section):
    charge_efficiency: Efficiency = an_input("share", "energy stored for each unit drawn")
    discharge_efficiency: Efficiency = an_input("share", "energy delivered for each unit released")
    power_capex_usd_per_kw: AmountByYear = an_input(
        "USD/kW", "capital cost of power, by year built"
    )
    energy_capex_usd_per_kwh: AmountByYear = an_input(
        "USD/kWh", "capital cost of energy, by year built"
    )
    fixed_usd_per_kw_year: Amount = an_input("USD/kW-year", "fixed operating cost", 0.0)
    throughput_cost_per_kwh: Positive = an_input("currency/kWh", "wear, on charge and on discharge")
    life_years: Life = an_input("years", "lifetime")
    firm_hours: Positive = an_input("hours", "duration at which power counts fully as firm", 4.0)
    max_power_mw: Amount | None = an_input("MW", "limit on installed power", None)
    max_energy_mwh: Amount | None = an_input("MWh", "limit on installed energy", None)
    first_build_year: Year | None = an_input(
        "year", "earliest year in which the plan may build", None
    )
    max_build_mw_per_year: AmountByYear | None = an_input(
        "MW a year", "limit on the power that the plan builds, by year", None
    )


class Sampling(Section):
    demand_sd: Share = an_input("log change/sqrt(year)", "step of the demand random walk", 0.0)
    fuel_price_sd: Share = an_input("log change/sqrt(year)", "step of each fuel's random walk", 0.0)
    temperature_sd_c: Amount = an_input("deg C", "spread of a day's temperature", 0.0)
    profile_sd: dict[str, Share] = an_input("log change", "spread of a day's level, by profile", {})


class Technology(Section):
    renewable: bool = an_input("-", "counts toward the renewable target", False)
    buildable: bool = an_input("-", "the plan may add capacity", False)
    profile: str | None = an_input("name", "column of days.csv with its capacity factor", None)
    fuel: str | None = an_input("name", "row of fuels.csv that it burns", None)
    heat_rate_mmbtu_per_mwh: Amount = an_input("MMBtu/MWh", "fuel burnt", 0.0)
    variable_usd_per_mwh: Amount = an_input("USD/MWh", "operating cost other than fuel", 0.0)
    fixed_usd_per_kw_year: Amount = an_input("USD/kW-year", "fixed operating cost", 0.0)
    availability: Share = an_input("share", "share of capacity that can run", 1.0)
    firm_share: Share = an_input("share", "share of capacity that counts toward the reserve", 1.0)
    life_years: Life = an_input("years", "lifetime of new plant", 30)
    max_capacity_mw: Amount | None = an_input("MW", "limit on installed capacity", None)
    capacity_limit_mw: AmountByYear | None = an_input("MW", "a further such limit, by year", None)
    first_build_year: Year | None = an_input(
        "year", "earliest year in which the plan may build", None
    )
    max_build_mw_per_year: AmountByYear | None = an_input(
        "MW a year", "limit on what the plan builds, by year", None
    )
    must_run_share: ShareByYear | None = an_input(
        "share", "least output in each hour, over what is available then, by year", None
    )
    unit_size_mw: Positive | None = an_input("MW", "if given, builds are whole units", None)
    capex_usd_per_kw: AmountByYear | None = an_input("USD/kW", "capital cost, by year built", None)
    levelised_per_kwh: AmountByYear | None = an_input(
        "currency/kWh", "levelised cost by year built, in place of a capital cost", None
    )


class Fuel(Section):
    tco2_per_mmbtu: Amount = an_input("t CO2/MMBtu", "direct emissions")
    price_usd_per_mmbtu: AmountByYear = an_input("USD/MMBtu", "price, by year")
    take_or_pay_mmbtu: AmountByYear | None = an_input(
        "MMBtu a year", "paid for even if it is not burnt, by year", None
    )
    max_mmbtu: AmountByYear | None = an_input(
        "MMBtu a year", "the most that can be burnt, by year", None
    )


class EnergyBudget(Section):
    technology: str = an_input("name", "row of technologies.csv, such as hydro with a reservoir")
    season: str | None = an_input("name", "a season of days.csv; without it, the whole year", None)
    gwh: AmountByYear | None = an_input(
        "GWh", "the most that it generates in that time, by year, before the plan builds", None
    )
    gwh_per_mw: AmountByYear | None = an_input(
        "GWh/MW", "added for each MW built, by year; without gwh, for the fleet's MW too", None
    )

    @property
    def is_fixed(self) -> bool:
        """Tell whether the budget is the same whatever capacity is installed."""
        return self.gwh is not None and not any((self.gwh_per_mw or {}).values())


class Link(Section):
    import_mw: AmountByYear = an_input("MW", "limit on imports at the border, by year", 0.0)
    export_mw: AmountByYear = an_input("MW", "limit on exports at the border, by year", 0.0)
    loss_share: Annotated[float, Field(ge=0, lt=1)] = an_input(
        "share", "lost between the border and the busbar, either way", 0.0
    )
    price_usd_per_mwh: AmountByYear | None = an_input(
        "USD/MWh", "price at the border, by year", None
    )
    hourly_price: (
        Annotated[dict[Year, Annotated[tuple[Amount, ...], _hourly]], *_by_year] | None
    ) = an_input("USD/MWh", "in its place: by year and hour, from link_prices.csv", None)
    export_price_share: Share = an_input("share", "of that price, that exports earn", 1.0)
    firm_share: Share = an_input(
        "share", "of the import limit, that counts toward the reserve", 0.0
    )
    renewable_share: Share = an_input("share", "of imports, that counts as renewable", 0.0)


class Line(Section):
    from_zone: str = an_input("name", "the zone at one end")
    to_zone: str = an_input("name", "the zone at the other end")
    capacity_mw: AmountByYear = an_input(
        "MW", "limit on what from_zone sends, by year, before the plan builds", 0.0
    )
    reverse_capacity_mw: AmountByYear | None = an_input(
        "MW", "the same for to_zone, if it differs", None
    )
    loss_share: Annotated[float, Field(ge=0, lt=1)] = an_input(
        "share", "of what is sent, that does not arrive", 0.0
    )
    firm_share: Share = an_input(
        "share", "of what can arrive, that counts toward the reserve at each end", 0.0
    )
    buildable: bool = an_input("-", "the plan may add capacity, for both directions", False)
    capex_usd_per_kw: AmountByYear | None = an_input("USD/kW", "capital cost, by year built", None)
    fixed_usd_per_kw_year: Amount = an_input("USD/kW-year", "operating cost of what is added", 0.0)
    life_years: Life = an_input("years", "lifetime of what is added", 30)
    min_added_mw: AmountByYear = an_input(
        "MW", "the least added capacity, by year: to cost a line that is decided on", 0.0
    )
    max_added_mw: Amount | None = an_input("MW", "limit on the added capacity", None)
    first_build_year: Year | None = an_input(
        "year", "earliest year in which the plan may build", None
    )
    unit_size_mw: Positive | None = an_input("MW", "if given, builds are whole units", None)

    @property
    def ways(self) -> tuple[tuple[str, str], tuple[str, str]]:
        """The sender and the receiver, forward and in reverse."""
        return (self.from_zone, self.to_zone), (self.to_zone, self.from_zone)

    @property
    def limits_mw(self) -> tuple[dict[int, float], dict[int, float]]:
        """The capacity by year, forward and in reverse."""
        return self.capacity_mw, self.reverse_capacity_mw or self.capacity_mw


class Plant(Section):
    technology: str = an_input("name", "row of technologies.csv")
    capacity_mw: Amount = an_input("MW", "installed capacity")
    first_year: Year = an_input(
        "year", "first year in service; after the base year it is committed"
    )
    last_year: Year = an_input("year", "last year in service")


class Group(Section):
    share: Efficiency = an_input("share", "share of yearly demand")
    elasticity: Share = an_input("-", "relative fall in demand over relative rise in price")
    flexibility: Share = an_input("share", "most of an hour's baseline that can move", 0.0)
    minimum_share: Share = an_input("share", "floor on demand, as a share of baseline", 0.0)
    shape: Annotated[tuple[Positive, ...], _hourly] | None = an_input(
        "relative", "weight of the group in each hour, from group_shapes.csv", None
    )


class NamedScenario(Section):
    probability: Efficiency = an_input("share", "probability")
    demand_change: ChangeByYear = an_input("share", "change in baseline demand, by year", 0.0)
    fuel_price_change: ChangeByYear = an_input("share", "change in every fuel price, by year", 0.0)
    renewable_change: ChangeByYear = an_input("share", "change in every profile, by year", 0.0)
    temperature_change_c: CelsiusByYear = an_input("deg C", "change in temperature, by year", 0.0)
    thermal_availability_change: Annotated[float, Field(ge=-1, le=0)] = an_input(
        "share", "change in the availability of plant that burns fuel", 0.0
    )
    price_change: ChangeByName = an_input(
        "share", "change in one fuel's price, by fuel and year", {}
    )
    profile_change: ChangeByName = an_input(
        "share", "change in one profile, by profile and year", {}
    )
    energy_change: ChangeByName = an_input(
        "share", "change in a technology's energy budgets, by technology and year", {}
    )
    link_change: ChangeByName = an_input("share", "change in a link's limits, by link and year", {})
    link_price_change: ChangeByName = an_input(
        "share", "change in a link's price, by link and year", {}
    )


# What the names in each of a scenario's changes by name refer to.
CHANGED = {
    "price_change": "fuels",
    "profile_change": "profiles",
    "energy_change": "technologies",
    "link_change": "links",
    "link_price_change": "links",
}


class Day(Section):
    weight_days: Positive = an_input("days", "days of the year that it stands for")
    season: str | None = an_input("name", "the season that it lies in, for energy budgets", None)
    load: Annotated[tuple[Positive, ...], _hourly] = an_input(
        "relative", "measured load, scaled to the year's energy"
    )
    temperature_c: Annotated[tuple[Celsius, ...], _hourly] = an_input("deg C", "air temperature")
    profiles: dict[str, Annotated[tuple[Share, ...], _hourly]] = an_input(
        "share", "capacity factors: every further column", {}
    )


class Case(Section):
    """A validated, immutable power system. Get one from `load_case`."""

    format_version: Literal[1]
    name: str = an_input("text", "title of the case")
    currency: str = an_input("text", "label of the currency", "FCFA")
    central_scenario: str = an_input("name", "row of scenarios.csv that M0 plans for", "central")
    time: Time
    finance: Finance
    calibration: Calibration | None = None
    demand: Demand
    tariff: Tariff
    lifeline: Lifeline | None = None
    policy: Policy
    reliability: Reliability
    storage: Storage | None = None
    sampling: Sampling = Field(default_factory=Sampling)
    technologies: Annotated[dict[str, Technology], Field(min_length=1, max_length=200)]
    fuels: dict[str, Fuel]
    fleet: dict[str, Plant]
    groups: Annotated[dict[str, Group], Field(min_length=1, max_length=100)]
    scenarios: Annotated[
        dict[str, NamedScenario], Field(min_length=1, max_length=MOST_NAMED_SCENARIOS)
    ]
    days: Annotated[dict[str, Day], Field(min_length=1, max_length=MOST_DAYS)]
    energy_budgets: Annotated[dict[str, EnergyBudget], Field(max_length=200)] = {}
    links: Annotated[dict[str, Link], Field(max_length=100)] = {}
    origins: dict[str, str] = {}
