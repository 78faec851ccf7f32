"""The paper's published values, set against a study of the built-in case."""

from functools import cache
from pathlib import Path

import pandas as pd

from gridhedge.report.plan.tables import COST, PRICE
from gridhedge.report.study.findings import Study

GAS = ("gas_combined_cycle", "gas_open_cycle")


@cache
def _published() -> pd.DataFrame:
    path = Path(__file__).with_name("published.csv")
    return pd.read_csv(path, comment="#", dtype={"section": str})


def published(measure: str, period: int = 2050, section: str = "") -> pd.Series:
    """By model. Where the paper gives two values, that of its summary, in section 4.7, is taken."""
    table = _published()
    rows = table[(table.measure == measure) & (table.period == period)]
    rows = rows[rows.section.str.contains(section, regex=False)]
    rows = rows.sort_values("section", key=lambda s: ~s.str.endswith("4.7"), kind="stable")
    return rows.drop_duplicates("model").set_index("model").published


def compare_results(study: Study) -> pd.DataFrame:
    table = _published()
    ours = [_ours(study, row.measure, row.model, row.period) for row in table.itertuples()]
    table = table.assign(gridhedge=ours, difference=ours - table.published)
    columns = ["section", "result", "model", "unit", "published", "gridhedge", "difference"]
    return table[[*columns, "kind"]]


def _ours(study: Study, measure: str, model: str, period: int) -> float:
    match measure.split(":"):
        case ["mix", names]:
            return share_of_mix(study.expected, *names.split("+"))[model, period]
        case ["price", which]:
            prices = study.schedule[f"mean_{PRICE}"][model, period]
            return {"highest": prices.max(), "lowest": prices.min(), "noon": prices[12]}[which]
        case ["stress", scenario]:
            return study.stress[COST][model, scenario]
        case ["cost_change", label, change]:
            return study.sensitivity.total_cost_change_pct[label, int(change)]
        case ["renewable_change", label, change]:
            return study.sensitivity.renewable_share_change_points[label, int(change)]
        case _:
            return study.expected[measure][model, period]


def share_of_mix(indicators: pd.DataFrame, *sources: str) -> pd.Series:
    """In per cent of the paper's mix, which counts what storage gives as a further source."""
    energy = indicators.filter(regex="^generation_").assign(
        generation_storage_gwh=indicators.storage_share_pct * indicators.demand_gwh / 100
    )
    return (
        100
        * energy[[f"generation_{name}_gwh" for name in sources]].sum(axis=1)
        / energy.sum(axis=1)
    )
