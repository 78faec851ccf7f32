"""The independent switches of the model, and the paper's three settings of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Switches:
    """Which parts of the model are on. The default is M2."""

    uncertainty: bool = True  # plan for all scenarios, not the central one alone
    dynamic_tariff: bool = True  # optimise the tariff, not keep the fixed bands
    group_elasticity: bool = True  # each group's own elasticity, not the common one
    load_shifting: bool = True


PRESETS = {
    "m0": Switches(False, False, False, False),
    "m1": Switches(True, True, False, False),
    "m2": Switches(),
}
