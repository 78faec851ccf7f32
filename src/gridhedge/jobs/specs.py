"""From the options that choose a problem to its `Spec`."""

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path

import numpy as np

from gridhedge.errors import InputError
from gridhedge.jobs.options import ProblemOptions
from gridhedge.power.case.region import asset_keys
from gridhedge.power.case.validate import checked
from gridhedge.power.configuration import configure
from gridhedge.power.scenarios import reduction
from gridhedge.power.scenarios.tree import grow_tree, parse_tree
from gridhedge.pypsa.files import check_file
from gridhedge.pypsa.library import check_installed
from gridhedge.pypsa.networks import NO_SAMPLES
from gridhedge.solve.program import MOST_SCENARIOS
from gridhedge.store.spec import Reduction, Spec

_AS_GIVEN = ("seed", "cvar_weight", "cvar_alpha", "module", "module_args")


def make_spec(options: ProblemOptions, signal_passes: int = 0) -> Spec:
    values = {name: getattr(options, name) for name in _AS_GIVEN}
    values |= {"scenarios": parse_scenarios(options.scenarios), "signal_passes": signal_passes}
    _check_types(options)
    if options.module is None and options.module_args:
        raise InputError(f"unexpected arguments without --module: {' '.join(options.module_args)}")
    if options.smps is None and (options.stoch is not None or options.maximise):
        raise InputError("--stoch and --maximise go with --smps")
    inputs = {"--pypsa": options.pypsa, "--smps": options.smps, "--module": options.module}
    given = [option for option, path in inputs.items() if path is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} each stand for the whole problem; give one")
    if options.pypsa is not None:
        if not isinstance(options.pypsa, str | Path):
            raise InputError(f"--pypsa: give a file's name, not {type(options.pypsa).__name__}")
        values["pypsa"] = Path(options.pypsa).absolute()
    if options.smps is not None:
        if values["scenarios"] == "central":
            raise InputError("--scenarios central: an SMPS problem has none; give a count, or none")
        # Whole paths, so that a stored plan finds them from any folder.
        stoch = options.stoch and Path(options.stoch).absolute()
        path = Path(options.smps).absolute()
        values["smps"] = {"path": path, "stoch": stoch, "maximise": options.maximise}
    if given:
        if options.case is not None or options.overrides or options.model or signal_passes:
            raise InputError(
                f"{given[0]} stands for the whole problem; drop CASE, --set and --model"
            )
        spec = checked(Spec, values)
    else:
        model = options.model or "m2"
        case, switches = configure(options.case, model, options.overrides)
        spec = _of_case(
            checked(Spec, values | {"case": case, "model": model, "switches": switches})
        )
    if spec.pypsa is not None:
        check_network_spec(spec)
    if options.cvar_omega is not None:
        spec = with_risk_preference(spec, options.cvar_omega, spec.cvar_alpha)
    if options.reduce is not None:
        spec = _reduced(spec, options.reduce)
    return spec if options.tree is None else _with_tree(spec, options.tree)


def check_network_spec(spec: Spec) -> None:
    """Refuse, before any ranks are started, a network that cannot be read or is to be sampled."""
    assert spec.pypsa is not None
    if spec.scenarios != "paper":
        raise InputError(f"--scenarios {spec.scenarios}: {NO_SAMPLES}")
    check_installed()
    check_file(spec.pypsa)


def with_risk_preference(spec: Spec, omega: float, alpha: float) -> Spec:
    """Return a network's spec with PyPSA's risk preference, and the engine's weight for it."""
    if not spec.is_network:
        raise InputError("--cvar-omega goes with --pypsa; other problems take --cvar-weight")
    if spec.cvar_weight:
        raise InputError("--cvar-omega and --cvar-weight each set the weight of CVaR; give one")
    spec = checked(Spec, dict(spec) | {"cvar_omega": omega, "cvar_alpha": alpha})
    own = spec.cvar_omega or 0.0
    return spec.model_copy(update={"cvar_weight": own / (1 - own) if own < 1 else 0.0})


def parse_scenarios(scenarios: int | str) -> int | str:
    if scenarios in ("paper", "central"):
        return scenarios
    if not str(scenarios).isdecimal() or int(scenarios) < 1:
        raise InputError(
            f"--scenarios: give paper, central or a count from 1 up, not {scenarios!r}"
        )
    if int(scenarios) > MOST_SCENARIOS:
        raise InputError(f"--scenarios {scenarios}: that is past the limit of {MOST_SCENARIOS:,}")
    return int(scenarios)


def check_signal_passes(spec: Spec) -> None:
    if spec.signal_passes and spec.case is None:
        raise InputError("--signal-passes: only a case has a price signal")
    if spec.signal_passes and not spec.switches.dynamic_tariff:
        raise InputError("--signal-passes: the fixed tariff has no price signal")


def _check_types(options: ProblemOptions) -> None:
    """Refuse wrong types in the options that are used before a `Spec` has checked them."""
    try:
        has_names = all(isinstance(key, str) for key in dict(options.overrides or {}))
    except (TypeError, ValueError):
        has_names = False
    if not has_names:
        raise InputError(f"overrides: give a dict by dotted keys, not {options.overrides!r}")
    if not isinstance(options.model, str | None):
        raise InputError(f"--model: give m0, m1 or m2, not {options.model!r}")
    if not isinstance(options.reduce, Integral | None):
        raise InputError(f"--reduce: give a count of scenarios, not {options.reduce!r}")


def _of_case(spec: Spec) -> Spec:
    """With the scenarios that its switches allow."""
    check_signal_passes(spec)
    if spec.switches.uncertainty:
        return spec
    if spec.sample_size:
        raise InputError(
            f"--scenarios {spec.sample_size}: this model plans for the central scenario alone. "
            "Solve it, then use evaluate; or add --set switches.uncertainty=true"
        )
    return spec.model_copy(update={"scenarios": "central"})


def _reduced(spec: Spec, count: int) -> Spec:
    if spec.case is None or spec.count is None:
        raise InputError("--reduce: only a case's scenarios can be reduced")
    if not 1 <= count <= spec.count <= reduction.MOST_SCENARIOS:
        raise InputError(
            f"--reduce {count}: it keeps from 1 to all of at most "
            f"{reduction.MOST_SCENARIOS:,} scenarios, and there are {spec.count:,}"
        )
    members = spec.scenario_set()
    weights = np.array([members.probability(k) for k in range(spec.count)])
    points = reduction.features(map(members.scenario, range(spec.count)), weights)
    kept, distance, single = reduction.select(points, weights, count)
    found = Reduction(kept=kept, distance=distance, single_distance=single)
    return spec.model_copy(update={"reduction": found})


def _with_tree(spec: Spec, asked: str | Mapping[int, int]) -> Spec:
    if spec.case is None:
        raise InputError("--tree: only a case takes this; any other problem brings its own tree")
    if not (asset_keys(spec.case) or spec.switches.dynamic_tariff):
        raise InputError("--tree: with no builds and a fixed tariff, nothing can adapt")
    tree = grow_tree(spec.scenario_set(), parse_tree(asked, spec.case.time))
    return spec.model_copy(update={"tree": tree})
