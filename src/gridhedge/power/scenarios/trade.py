"""A scenario's links as the busbar sees them, with their losses taken in."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.system import System


@dataclass(frozen=True)
class Trade:
    """All are [l, t, d, h]. Entries are numbers, or expressions of a scenario's parameters."""

    most_import_mw: Floats
    most_export_mw: Floats
    import_per_kwh: Floats
    export_per_kwh: Floats

    @staticmethod
    def of(system: System, scenario: Scenario) -> "Trade":
        links = system.case.links.values()
        kept = np.array([1 - link.loss_share for link in links])[:, None, None]
        earned = np.array([link.export_price_share for link in links])[:, None, None]
        level = scenario.link_level[:, :, None]
        price = system.per_kwh(system.link_usd_per_mwh) * scenario.link_price_level[:, :, None]
        arrays = (
            system.each_year(link.import_mw for link in links)[:, :, None] * kept * level,
            system.each_year(link.export_mw for link in links)[:, :, None] / kept * level,
            price * (1 / kept),
            price * (earned * kept),
        )
        return Trade(*(np.broadcast_to(a[:, :, None], (len(links), *system.shape)) for a in arrays))

    def net_cost(self, system: System, import_mw: Floats, export_mw: Floats) -> Floats:  # [t]
        """Millions a year."""
        hourly = self.import_per_kwh * import_mw - self.export_per_kwh * export_mw
        return system.yearly(hourly).sum(axis=0) / 1e3
