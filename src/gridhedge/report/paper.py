"""The paper's published results and claims, set against a study of the built-in case."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from gridhedge.report.findings import COST, PRICE, Study

_GAS = ("gas_combined_cycle", "gas_open_cycle")


def compare_results(study: Study) -> pd.DataFrame:
    table = pd.read_csv(
        Path(__file__).with_name("published.csv"), comment="#", dtype={"section": str}
    )
    ours = [_ours(study, row.measure, row.model, row.period) for row in table.itertuples()]
    table = table.assign(gridhedge=ours, difference=ours - table.published)
    return table[["section", "result", "model", "unit", "published", "gridhedge", "difference"]]


def _ours(study: Study, measure: str, model: str, period: int) -> float:
    match measure.split(":"):
        case ["mix", names]:
            return _share(study, *names.split("+"))[model, period]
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


def _share(study: Study, *technologies: str) -> pd.Series:
    return study.mix[[f"generation_{name}_pct" for name in technologies]].sum(axis=1)


def check_claims(study: Study) -> pd.DataFrame:
    rows = [
        (s, claim, "holds" if holds else "does not hold", why)
        for s, claim, holds, why in _claims(study)
    ]
    return pd.DataFrame(rows, columns=["section", "claim", "verdict", "evidence"])


def _listed(values: pd.Series, unit: str, digits: int = 1) -> str:
    return ", ".join(f"{name} {value:z.{digits}f}" for name, value in values.items()) + f" {unit}"


def _claims(study: Study) -> Iterator[tuple[str, str, bool, str]]:
    """Values are compared as they are shown, so a difference lost in rounding proves nothing."""
    final, year = study.final.round(1), study.final_year
    base = study.expected.xs(study.case.time.base_year, level="period")
    share = final.renewable_share_pct
    between = bool(share.between(78, 80).all())
    yield "4.7", "All three reach 78 to 80 % renewables in 2050", between, _listed(share, "%")

    gas = _share(study, *_GAS).xs(year, level="period").round(1)
    yield "4.1", "M1 burns a larger share of gas than M0", gas.M1 > gas.M0, _listed(gas, "%")
    yield "4.1", "M2 burns a smaller share of gas than M1", gas.M2 < gas.M1, _listed(gas, "%")

    cost, subsidy = final[COST], final.subsidy_rate_pct
    costs, subsidies = _listed(cost, "FCFA/kWh"), _listed(subsidy, "%")
    yield "4.2", "Average cost falls from 2022 to 2050", (cost < base[COST]).all(), costs
    yield "4.2", "The subsidy rate falls too", (subsidy < base.subsidy_rate_pct).all(), subsidies
    yield "4.2", "In 2050 M2 costs more than M0, less than M1", cost.M0 < cost.M2 < cost.M1, costs
    yield "4.7", "M0 needs the least subsidy", subsidy.idxmin() == "M0", subsidies
    cut = final.emission_reduction_pct
    yield "4.7", "M0 cuts emissions most", cut.idxmax() == "M0", _listed(cut, "%")

    top = study.schedule[f"mean_{PRICE}"].xs(year, level="period").groupby("model").max()
    claim = "The peak price is highest in M1, then M2, then M0"
    yield "4.3", claim, top.M0 < top.M2 < top.M1, _listed(top, "FCFA/kWh")

    peak = final.peak_reduction_pct
    claim = "Peak reduction rises from M0 to M1 to M2"
    yield "4.4", claim, peak.M0 < peak.M1 < peak.M2, _listed(peak, "%")
    groups = pd.Series({g: final[f"peak_reduction_{g}_pct"].M2 for g in study.case.groups})
    claim = "In M2 vulnerable households cut their peak least"
    yield "4.4", claim, groups.idxmin() == "vulnerable", _listed(groups, "%")

    stress = study.stress[COST].unstack("model")
    central, adverse = stress.loc["central"], stress.drop("central")
    claim = "M0 is cheapest in the central scenario"
    yield "4.5", claim, central.idxmin() == "M0", _listed(central, "FCFA/kWh")
    for claim, wins in (
        ("M2 is cheapest in every adverse scenario", adverse.idxmin(axis=1) == "M2"),
        ("M1 and M2 beat M0 in every adverse scenario", adverse.idxmax(axis=1) == "M0"),
    ):
        lost = "" if wins.all() else f"; not in {', '.join(wins.index[~wins])}"
        yield "4.5", claim, wins.all(), f"true in {wins.sum()} of {len(wins)}{lost}"

    raised = study.sensitivity.xs(10, level="change_pct")
    dearer, greener = raised.total_cost_change_pct, raised.renewable_share_change_points
    evidence = "cost at +10 %: " + _listed(dearer, "%", 2)
    claim = "The gas price moves cost more than the solar cost does"
    yield "4.6", claim, dearer["gas price"] > dearer["solar cost"], evidence
    yield "4.6", "More storage lowers cost", dearer["storage capacity"] < 0, evidence
    yield "4.6", "Higher elasticity lowers cost", dearer["elasticity"] < 0, evidence
    claim = "Storage is the strongest lever on the renewable share"
    yield "4.6", claim, greener.abs().idxmax() == "storage capacity", _listed(greener, "points", 2)
