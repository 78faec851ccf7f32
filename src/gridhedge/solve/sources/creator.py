"""A scenario creator in the style of mpi-sppy as a problem, from a module or from Python."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import InputError
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.shares import dealt
from gridhedge.runtime.startup import garbage_kept
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import Labels, Pattern, Program, Stack
from gridhedge.solve.sources.compiler.model import NotLinearError, compile_model
from gridhedge.solve.sources.declaration import Declaration, read_nodes, read_probability
from gridhedge.solve.sources.digest import Digest, of_program, of_texts
from gridhedge.solve.sources.driver import ELSEWHERE, Creator
from gridhedge.solve.sources.rho_setter import set_rho
from gridhedge.solve.sources.streams import Streams
from gridhedge.solve.tree.paths import Path, tree_from_paths
from gridhedge.solve.tree.tree import Tree

_PROBABILITY_TOLERANCE = 1e-5  # mpi-sppy's
_MOST_KEPT_ENTRIES = 500_000  # in the Pyomo models kept for hooks; further ones are built again
# To see whether a creator repeats itself, so many scenarios are built again, or as many as hold so
# many matrix entries.
_MOST_PROBES, _PROBED_ENTRIES = 8, 20_000


@dataclass(frozen=True)
class _Shape:
    """What the first scenario declares, and all others must. Lists are by stage."""

    declared: list[list[str]]
    tied: list[list[str]]  # those of them that form the plan or the policy, in its order
    maximise: bool


@dataclass(frozen=True)
class _Built:
    program: Program
    labels: Labels
    probability: float
    digest: Digest
    moved: dict[str, float]
    nodes: list[tuple[str, float]]  # each one's name and conditional probability
    model: tuple[Any, list[Any]] | None  # Pyomo's with its variables, while a hook may need it


class CreatorProblem:
    """Builds a scenario when first asked, and keeps its arrays.

    All ranks make it together. Each scenario's data are those built by the rank that owns it.
    `order` is a preferred order of the first-stage names. With `saved_plan` it is also the choice
    of them, so that a plan is judged on the problem that it was found for.
    """

    start = reference = pattern = None

    def __init__(
        self,
        creator: Creator,
        ranks: Ranks,
        order: Sequence[str] = (),
        saved_plan: bool = False,
        is_resample: bool = False,
    ) -> None:
        self._creator, self._ranks, self._is_resample = creator, ranks, is_resample
        self._code, self._streams = creator.code, Streams(creator.variables)
        self._built: dict[int, _Built] = {}
        self._distinct_labels: dict[Labels, Labels] = {}
        self._digests: list[Digest] = []  # of all scenarios, once confirmed
        self._total, self._kept_entries = 1.0, 0

        for note in creator.notes:
            self._warn(note)
        self.names = ranks.from_root(creator.names)  # a set has another order on each rank
        ranks.each(lambda: self._check_names(creator.names))
        self._local = dealt(ranks.rank, len(self.names), ranks.size)  # which may be none
        self._shape = ranks.on_root(lambda: self._build_first(order, saved_plan), slow=True)
        self.first_stage, self.maximise = self._shape.tied[0], self._shape.maximise
        self.stages, self._tree = 1 + len(self._shape.tied), list[Tree]()
        self.has_denouement = self._creator.denouement is not None and not is_resample

    def claim(self, wanted: list[int]) -> list[int]:
        if not self._digests:
            self._local = wanted
        return self._local

    def program(self, index: int) -> Program:
        return self._scenario(index).program

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        return Stack.of([self.program(index) for index in indices.tolist()], pattern)

    def probability(self, index: int) -> float:
        return self._scenario(index).probability / self._total

    def labels(self, index: int) -> Labels:
        return self._scenario(index).labels

    def digest(self, index: int) -> Digest:
        return self._scenario(index).digest

    def tree(self) -> Tree:
        """Return the tree, for which every rank gets every scenario. All ranks call this."""

        def path(index: int) -> Path:
            own, name = self._scenario(index), self.names[index]
            nodes, declared = zip(*own.nodes, strict=True)
            return Path(name, self.probability(index), nodes, declared, own.program, own.labels)

        def build(paths: list[Path]) -> Tree:
            with self._code.running("in its tree"):
                return tree_from_paths(paths, self._shape.tied, self.maximise)

        if not self._tree:
            self.confirm()
            paths = self._ranks.gather_in_order({index: path(index) for index in self._local})
            self._tree.append(self._ranks.each(lambda: build(paths)))
        return self._tree[0]

    def sample(self) -> dict[str, str]:
        """Return every scenario's name and the digest of its data. All ranks call this."""
        self.confirm()
        return {name: own.rounded for name, own in zip(self.names, self._digests, strict=True)}

    def confirm(self) -> None:
        if self._digests:
            return
        ranks = self._ranks
        own = ranks.each(lambda: {index: self._scenario(index) for index in self._local})
        facts = {index: (b.probability, b.digest, b.moved) for index, b in own.items()}
        probabilities, digests, moved = zip(*ranks.gather_in_order(facts), strict=True)
        self._digests = list(digests)
        if not self._is_resample:  # the problem that it was drawn from has been through this
            ranks.on_root(self._check_repetition, slow=True)
        self._rescale(math.fsum(probabilities))
        self._warn_of_moved_sides(moved)

    def rho(self, solve_alone: Callable[[int], Floats | None]) -> Floats:
        """Return the setter's rho, else --default-rho, else NaN.

        As in mpi-sppy's iteration 0, the setter gets each scenario solved alone. All scenarios must
        have the same rho, so it is their mean.
        """
        creator, first = self._creator, self.first_stage
        setter, default = creator.rho_setter, creator.default_rho()

        def of_scenario(index: int) -> Floats:
            if setter is None or (values := solve_alone(index)) is None:
                return np.full(len(first), np.nan)
            model, variables = self._solved_model(index, values)
            with self._code.running(f"in scenario {self.names[index]}"):
                return set_rho(setter, model, variables[: len(first)])

        own = self._ranks.each(
            lambda: [of_scenario(index) for index in self._local[: None if setter else 1]]
        )
        rhos = np.ma.masked_invalid(np.vstack(self._ranks.gather(own)))
        if (rhos.max(axis=0) > rhos.min(axis=0)).any():
            self._warn(
                "_rho_setter gives scenarios different rhos, and each variable takes their mean"
            )
        return rhos.mean(axis=0).filled(default or np.nan)

    def warn_of_unused_input(self, reads_rho: bool = False) -> None:
        """Warn of hooks and options that nothing uses, once the module has built its scenarios."""
        by_rank = self._ranks.gather(self._creator.unused(reads_rho))
        if unused := [name for name in by_rank[0] if all(name in own for own in by_rank)]:
            self._warn(
                "these have no effect, as neither gridhedge nor the module uses them: "
                + ", ".join(unused)
            )

    def denouement(
        self, values: Mapping[int, Floats], duals: Callable[[int], Mapping[str, float]]
    ) -> None:
        """Call `scenario_denouement` in the scenarios' order. A failure is only a warning."""

        def work() -> None:
            for index in self._local:
                model, name = self._solved_model(index, values[index])[0], self.names[index]
                suffix = model.component("dual")
                if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
                    own = duals(index)  # with the plan fixed, the first stage's rows have none
                    for row in model.component_data_objects(pyo.Constraint, active=True):
                        suffix[row] = own.get(row.name, 0.0)
                with self._code.running(f"in scenario_denouement for {name}"):
                    self._creator.denouement(self._ranks.rank, name, model)  # type: ignore[misc]

        try:
            self._ranks.each(work)
        except InputError as error:
            self._ranks.warn(f"scenario_denouement did not get all its models. {error}")

    def _check_names(self, own: Sequence[str]) -> None:
        if odd := set(own) ^ set(self.names):
            raise InputError(
                f"{self._code.name}, in scenario_names_creator: ranks 0 and {self._ranks.rank} "
                f"get different names, such as {min(odd)}; it must give the same every time"
            )

    def _scenario(self, index: int) -> _Built:
        if index not in self._built:
            self._add(index)
        return self._built[index]

    @garbage_kept()
    def _add(self, index: int) -> None:
        check_limits()
        built = self._build(index)
        if self._digests and built.digest.rounded != self._digests[index].rounded:
            raise self._refusal(self._unrepeatable(index, []))
        self._keep(index, built)

    def _keep(self, index: int, built: _Built) -> None:
        self._kept_entries += built.program.matrix.nnz + len(built.program.cost)
        has_hooks = self._creator.rho_setter or self._creator.denouement
        fits = has_hooks and self._kept_entries <= _MOST_KEPT_ENTRIES
        self._built[index] = built if fits else replace(built, model=None)

    def _solved_model(self, index: int, values: Floats) -> tuple[Any, list[Any]]:
        """Return a scenario's Pyomo model with these values in it, and its variables."""
        kept = self._scenario(index)
        built = kept if kept.model else self._build(index)
        if built.model is None or built.digest.exact != kept.digest.exact:
            raise InputError(f"{self._code.name}: {self._unrepeatable(index, [])}")
        for variable, value in zip(built.model[1], values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        return built.model

    @garbage_kept()
    def _build_first(self, order: Sequence[str], saved_plan: bool) -> _Shape:
        with self._code.running(f"in scenario {self.names[0]}"):
            model, nodes = self._create(0)
            tied: list[list[str]] = []
            for node in nodes:  # a variable that two nodes list is the earlier one's
                names = self._choose_tied(node, order, saved_plan and not tied)
                tied.append([name for name in names if not any(name in own for own in tied)])
            built, maximise = self._compile(model, nodes, tied, [node.variables for node in nodes])
        self._keep(0, built)
        return _Shape([list(node.variables) for node in nodes], tied, maximise)

    def _choose_tied(
        self, declaration: Declaration, order: Sequence[str], saved_plan: bool
    ) -> list[str]:
        """Return a node's variables. As in mpi-sppy's extensive form, surrogates are not tied."""
        if saved_plan:
            tied = list(declaration.nonanticipative)
            tied += [name for name in order if name in declaration.variables]
        else:
            # Left to the second stage, an integer surrogate would make each scenario a MIP.
            integer = [name for name, v in declaration.surrogate.items() if v.is_integer()]
            tied = [*declaration.nonanticipative, *integer, *declaration.supplementary]
            if integer:
                self._warn(
                    f"the surrogate {integer[0]} is integer, so all scenarios must agree on it. "
                    "That changes nothing if the first stage determines it, as mpi-sppy requires"
                )
        if loose := [name for name in declaration.supplementary if name not in tied]:
            self._warn(
                f"the plan has no value for {loose[0]} of nonant_ef_suppl_list, so each scenario "
                "chooses its own; solve again to make them agree"
            )
        place = {name: position for position, name in enumerate(order)}
        return sorted(dict.fromkeys(tied), key=lambda name: place.get(name, len(place)))

    def _build(self, index: int) -> _Built:
        shape, first = self._shape, self.names[0]
        with self._code.running(f"in scenario {self.names[index]}"):
            model, nodes = self._create(index)
            if len(nodes) != len(shape.tied):
                raise InputError(f"it has {len(nodes) + 1} stages, and {first} has {self.stages}")
            variables = [self._matched(stage, node) for stage, node in enumerate(nodes)]
            built, maximise = self._compile(model, nodes, shape.tied, variables)
            if maximise != shape.maximise:
                raise InputError(f"its objective's sense is not that of {first}")
        return built

    def _matched(self, stage: int, node: Declaration) -> dict[str, Any]:
        """Return a node's variables by the names that they have in the first scenario."""
        variables, declared = node.variables, self._shape.declared[stage]
        if not (odd := variables.keys() ^ set(declared)):
            return variables
        if not self._creator.match_by_position or len(variables) != len(declared):
            kind = f"variables of stage {stage + 1}" if stage else "first-stage variables"
            raise InputError(
                f"its {kind} are not those of {self.names[0]}: only one of the two has {min(odd)}"
            )
        return dict(zip(declared, variables.values(), strict=True))

    def _create(self, index: int) -> tuple[Any, list[Declaration]]:
        model = self._creator.create(self.names[index])
        if not hasattr(model, "component_data_objects"):
            raise InputError(f"it must return a Pyomo model, not {type(model).__name__}")
        nodes = read_nodes(model)
        if not any(node.nonanticipative or node.supplementary for node in nodes):
            raise InputError("no variable is declared nonanticipative; call attach_root_node")
        if len({node.name for node in nodes}) < len(nodes):
            raise InputError("its _mpisppy_node_list names a node twice")
        return model, nodes

    def _compile(
        self,
        model: Any,
        nodes: list[Declaration],
        tied: list[list[str]],
        variables: list[dict[str, Any]],
    ) -> tuple[_Built, bool]:
        names = [name for own in tied for name in own]
        leading = [
            by_name[name] for own, by_name in zip(tied, variables, strict=True) for name in own
        ]
        probability = read_probability(model)
        if probability is None:
            probability = 1 / len(self.names)
        if not 0 <= probability <= 1 + _PROBABILITY_TOLERANCE:
            raise InputError(f"its probability, {probability:g}, is not between 0 and 1")
        try:
            compiled = compile_model(model, leading)
        except NotLinearError as error:
            raise InputError(f"{error}. {ELSEWHERE}, with a solver that suits it") from None
        digest = of_program(compiled.program, names)
        if len(nodes) > 1:
            stages = [" ".join(sorted(own)) for own in tied]
            digest = of_texts([*stages, *(node.name for node in nodes)], within=digest)
        built = _Built(
            program=compiled.program,
            labels=self._distinct_labels.setdefault(compiled.labels, compiled.labels),
            probability=probability,
            digest=digest,
            moved=compiled.moved,
            nodes=[(node.name, node.conditional_probability) for node in nodes],
            model=(model, compiled.variables),
        )
        return built, compiled.maximise

    def _check_repetition(self) -> None:
        """Build some scenarios again, and object if one comes out differently."""
        affordable = _PROBED_ENTRIES // (1 + self.program(0).matrix.nnz)
        # On several ranks, one of this rank's scenarios and one of another's at least.
        probes = max(min(affordable, _MOST_PROBES), min(self._ranks.size, 2))
        changed, running = self._streams.probe(self._repeats, len(self.names), probes)
        if changed is None:
            return
        cause = self._unrepeatable(changed, running)
        if self._ranks.size > 1:
            raise self._refusal(cause)
        self._warn(
            f"{cause}. This run uses the first build of each. Other runs may get other data, "
            "and several ranks are refused; seed a new stream from each scenario's name"
        )

    @garbage_kept()
    def _repeats(self, index: int) -> bool:
        check_limits()
        try:
            built = self._build(index)
        except InputError:  # it has been built once, so the creator uses something up
            return False
        return built.digest.rounded == self._digests[index].rounded

    def _unrepeatable(self, index: int, running: list[str]) -> str:
        cause = "it may share a random stream among scenarios, leave one unseeded, or use hash()"
        if running:
            cause = f"its scenarios share the random stream `{running[0]}`"
        return (
            f"scenario_creator does not repeat itself, as {self.names[index]} came out "
            f"differently when built again: {cause}"
        )

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"{self._code.name}: {cause}. The problem would depend on the number of ranks; "
            "seed a new stream from each scenario's name, or use one rank"
        )

    def _rescale(self, total: float) -> None:
        if not math.isclose(total, 1, abs_tol=_PROBABILITY_TOLERANCE + 1e-15):
            raise InputError(
                f"{self._code.name}: the scenarios' probabilities sum to {total:.7g}; "
                "they must sum to 1"
            )
        if not math.isclose(total, 1):
            self._warn(f"its probabilities sum to {total:.10g}, and are divided by that")
        self._total = total

    def _warn_of_moved_sides(self, moved: Sequence[dict[str, float]]) -> None:
        cases = [(row, name) for name, rows in zip(self.names, moved, strict=True) for row in rows]
        if not cases:
            return
        rows = list(dict.fromkeys(row for row, _ in cases))
        shown = ", ".join(rows[:5]) + (f" and {len(rows) - 5} more" if len(rows) > 5 else "")
        farthest = max(miss for rows in moved for miss in rows.values())
        self._warn(
            f"fixed values and bounds miss {shown} by a solver's tolerance, first in scenario "
            f"{cases[0][1]}. Each side is moved just far enough, by {farthest:.2g} at most"
        )

    def _warn(self, text: str) -> None:
        if not self._is_resample:
            self._ranks.warn(f"{self._code.short_name}: {text}")
