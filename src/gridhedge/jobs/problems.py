"""From what the user asked for to the problem that the methods solve."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.power.scenarios.draws import draws_are_known
from gridhedge.pypsa.building import NetworkSource
from gridhedge.pypsa.files import read_network
from gridhedge.pypsa.problem import NetworkProblem
from gridhedge.runtime.mpi import Ranks
from gridhedge.smps.files import find_files
from gridhedge.smps.problem import SmpsProblem
from gridhedge.solve.decompose.ownership import own_scenarios
from gridhedge.solve.program import Problem
from gridhedge.solve.second_stage import SecondStage, second_stage
from gridhedge.solve.sources.digest import Digest, of_scenarios
from gridhedge.store.given_names import given_names
from gridhedge.store.plan import Fitted
from gridhedge.store.spec import Spec

# Pyomo and mpi-sppy are slow to import, and SMPS needs neither.
if TYPE_CHECKING:
    from gridhedge.power.problem import PlanningProblem
    from gridhedge.solve.sources.arrays import ArraysProblem
    from gridhedge.solve.sources.creator import CreatorProblem
    from gridhedge.solve.sources.module import ModuleProblem
    from gridhedge.solve.sources.paths import PathsProblem

# One that a spec can name.
StoredProblem: TypeAlias = "PlanningProblem | ModuleProblem | SmpsProblem | NetworkProblem"
AnyProblem: TypeAlias = "StoredProblem | CreatorProblem | ArraysProblem | PathsProblem"
Reference = dict[str, list[float]]


def make_problem(
    spec: Spec,
    ranks: Ranks,
    reference: Reference | None = None,
    order: Sequence[str] = (),
    saved_plan: bool = False,
) -> StoredProblem:
    """Without a saved reference plan, rank 0 finds one, so that all ranks use the same.

    The last two are for a module: see `CreatorProblem`. A case's first stage has one order.
    """
    if spec.smps is not None:
        if spec.seed and not spec.is_sample:
            ranks.warn(f"--seed {spec.seed} has no effect without --scenarios N")
        return ranks.each(lambda: smps_problem(spec, ranks.warn))
    if (path := spec.pypsa) is not None:
        if spec.seed:
            ranks.warn(f"--seed {spec.seed} has no effect on a network")
        network = ranks.each(lambda: read_network(path, ranks.warn))
        return NetworkProblem(
            NetworkSource(network, str(path)), ranks, spec.cvar_omega, spec.cvar_alpha
        )
    if (module := spec.module) is not None:
        from gridhedge.solve.sources.module import (
            ModuleProblem,
            Source,
        )

        if spec.seed:
            ranks.warn(f"--seed {spec.seed} has no effect on a module; its own options follow --")
        source = Source(
            path=module,
            count=spec.sample_size,
            arguments=spec.module_args,
            skip=spec.skip,
            working_folder=spec.working_folder,
        )
        return ModuleProblem(source, ranks, order, saved_plan)
    from gridhedge.power.distortions import case_warnings
    from gridhedge.power.model.inputs import RegionSetting
    from gridhedge.power.problem import PlanningProblem, reference_plan

    case = spec.case
    assert case is not None
    for text in ranks.on_root(lambda: case_warnings(case)):
        ranks.warn(text)
    if spec.is_sample:
        _check_draws(ranks)
    capacity = {name: np.array(mw) for name, mw in reference.items()} if reference else None
    if capacity is None and spec.switches.dynamic_tariff:
        capacity = ranks.on_root(lambda: reference_plan(case))
    for text in spec.tree.shortfalls() if spec.tree else ():
        ranks.warn(text)
    setting = RegionSetting(case, spec.switches, capacity)
    return PlanningProblem(setting, spec.scenario_set(), spec.fixed, spec.tree)


def smps_problem(spec: Spec, warn: Callable[[str], None]) -> SmpsProblem:
    assert spec.smps is not None
    problem = SmpsProblem(
        spec.smps.path,
        spec.smps.stoch,
        maximise=spec.smps.maximise,
        count=spec.sample_size,
        seed=spec.seed,
        skip=spec.skip,
        warn=warn,
    )
    time_file = find_files(spec.smps.path, spec.smps.stoch).time
    problem.first_stage = given_names(time_file, problem.first_stage)
    return problem


def _check_draws(ranks: Ranks) -> None:
    known = ranks.gather(draws_are_known())
    if len(set(known)) > 1:
        raise InputError(
            f"NumPy draws other random numbers on rank {known.index(False)} than on rank "
            f"{known.index(True)}; install one version of it on all nodes"
        )
    if not known[0]:
        ranks.warn(
            f"NumPy {np.__version__} draws other random numbers than earlier versions, so a seed "
            "does not give the scenarios that it gave there"
        )


def digest_of(problem: StoredProblem, ranks: Ranks) -> Digest:
    """Of all scenarios, whatever the number of ranks. Each rank brings those that it owns."""
    if isinstance(problem, SmpsProblem):
        digests = ranks.gather(ranks.each(problem.whole_digest))
        if len({digest.rounded for digest in digests}) > 1:
            raise InputError("the ranks have read different SMPS files; give all nodes the same")
        return Digest("".join(sorted({digest.exact for digest in digests})), digests[0].rounded)
    parts = {k: (problem.probability(k), problem.digest(k)) for k in own_scenarios(problem, ranks)}
    probabilities, own = zip(*ranks.gather_in_order(parts), strict=True)
    return of_scenarios(problem.names, probabilities, own)


def fitted_on(problem: StoredProblem, spec: Spec) -> Fitted | None:
    """What a plan that is solved for this problem has seen. All ranks call this."""
    if not spec.is_sample:
        return None
    return Fitted(
        seed=spec.seed,
        first=spec.skip,
        # A reduction keeps fewer than were drawn, and a module may name more than it is asked for.
        count=max(spec.sample_size or 0, len(problem.names)),
        scenarios=problem.sample(),
    )


def second_stage_of(
    problem: Problem,
    index: int,
    plan: Floats,
    values: Floats | None = None,
    duals: Floats | None = None,
) -> SecondStage:
    """Return a scenario's solution under a plan, in the user's costs. See `second_stage`."""
    if isinstance(problem, NetworkProblem):
        return problem.second_stage(index, plan, values, duals)
    return second_stage(problem, index, plan, values, duals)


def reference_of(problem: AnyProblem) -> Reference | None:
    if problem.reference is None:
        return None
    return {name: mw.tolist() for name, mw in problem.reference.items()}
