"""The tree on which a plan adapts, and the rule that places any scenario on it.

The periods after a branching year get one set of decisions for each branch. A scenario takes the
branch whose centre is nearest to what it has shown up to that year. The centres are those of
k-means on the same data, so neither the tree nor a scenario's path depends on anything later.
"""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from string import ascii_uppercase
from typing import Annotated

import numpy as np
from pydantic import Field

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import InputError
from gridhedge.power.case import AnyCase
from gridhedge.power.case.schema import Section, Time, Year
from gridhedge.power.scenarios.observed import Observer
from gridhedge.power.scenarios.reduction import select
from gridhedge.power.scenarios.sets import ScenarioSet

ROOT = "root"
_FADING = 0.5  # the factor on a period's squared distance, for each later period that is known
_MOST_FITTED = 2000  # scenarios, evenly spaced, from which the centres are found
_MOST_ITERATIONS = 100
_DIGITS = 9  # of a centre, so that machines agree on it


class Branch(Section):
    """A node other than the root."""

    parent: str
    year: Year  # it decides for the periods after this one
    centre: list[list[float]]  # [quantity, period up to that year]


class PlanTree(Section):
    """A scenario tree for a plan's decisions. `branches` lists parents before their children."""

    asked: dict[Year, Annotated[int, Field(ge=1)]]  # the branches of each node after a year
    quantities: list[tuple[str, str]]  # what is observed: a zone, and a name
    branches: dict[str, Branch]

    @cached_property
    def children(self) -> dict[str, list[str]]:
        children: dict[str, list[str]] = {name: [] for name in (ROOT, *self.branches)}
        for name, branch in self.branches.items():
            children[branch.parent].append(name)
        return children

    @property
    def leaves(self) -> list[str]:
        return [node for node, children in self.children.items() if not children]

    @property
    def text(self) -> str:
        """The value of --tree."""
        return _as_text(self.asked)

    def path(self, node: str) -> list[str]:
        """Return the nodes from the root to this one."""
        return [ROOT] if node == ROOT else [*self.path(self.branches[node].parent), node]

    def deciding(self, leaf: str, year: int) -> str:
        """Return the node on a leaf's path that decides for a period."""
        return self.path(leaf)[sum(after < year for after in self.asked)]

    def place(self, seen: Floats, weights: Floats) -> str:
        """Return a scenario's leaf, by taking at each node the branch with the nearest centre.

        `seen` is [quantity, period], and `weights` is [quantity]; an `Observer` gives both. Each
        choice reads only the periods up to its branching year, which makes it nonanticipative.
        """
        node = ROOT
        while names := self.children[node]:
            centres = np.array([self.branches[name].centre for name in names])
            known = seen[None, :, : centres.shape[-1]]
            node = names[_nearest(_scaled(known, weights), _scaled(centres, weights))[0]]
        return node

    def misfit(self, case: AnyCase) -> str | None:
        """Return why a stored tree cannot place the scenarios of a case, if it cannot."""
        periods, years = case.time.periods, sorted(self.asked)
        if list(self.asked) != years or not years or not set(years) <= set(periods[:-1]):
            return "its years are not periods of the case, in order"
        if self.quantities != Observer(ScenarioSet(case).systems).quantities:
            return "it observes other quantities than the case has"
        depth = {ROOT: 0}
        for name, branch in self.branches.items():
            level = depth.get(branch.parent, len(years))
            if name in depth or years[level : level + 1] != [branch.year]:
                return f"the branch {name} does not follow its parent"
            lengths = [periods.index(branch.year) + 1] * len(self.quantities)
            if list(map(len, branch.centre)) != lengths:
                return f"the centre of {name} needs each quantity in each period to {branch.year}"
            depth[name] = level + 1
        if short := [n for n in depth if depth[n] < len(years) and not self.children[n]]:
            return f"the node {short[0]} has no branch"
        return None

    def shortfalls(self) -> Iterator[str]:
        """Yield a sentence for each year after which some node has fewer branches than asked."""
        for year, count in self.asked.items():
            parents = {own.parent for own in self.branches.values() if own.year == year}
            if (fewest := min(len(self.children[name]) for name in parents)) < count:
                yield (
                    f"--tree {year}:{count}: a node has only {fewest} "
                    f"branch{'es' * (fewest > 1)} after {year}, as no more of its scenarios differ "
                    "by then"
                )


def parse_tree(text: str | Mapping[int, int], time: Time) -> dict[int, int]:
    """Return the branches after each year, from `YEAR:COUNT,YEAR:COUNT` or a mapping."""
    if isinstance(text, Mapping):
        text = _as_text(text)
    asked: dict[int, int] = {}
    for part in str(text).split(","):
        if not (match := re.fullmatch(r"\s*(\d{1,9})\s*:\s*(\d{1,9})\s*", part)):
            raise InputError(f"--tree {text}: write YEAR:BRANCHES, as in 2030:3,2040:2")
        year, count = int(match[1]), int(match[2])
        if year not in time.periods:
            periods = ", ".join(map(str, time.periods))
            raise InputError(f"--tree {text}: {year} is not a period of the case ({periods})")
        if year == time.periods[-1]:
            raise InputError(f"--tree {text}: {year} is the last period, so nothing comes after it")
        if year in asked:
            raise InputError(f"--tree {text}: {year} is given twice")
        if count < 1:
            raise InputError(f"--tree {text}: give {year} at least 1 branch")
        asked[year] = count
    return dict(sorted(asked.items()))


def _as_text(asked: Mapping[int, int]) -> str:
    return ",".join(f"{year}:{count}" for year, count in asked.items())


def grow_tree(scenarios: ScenarioSet, asked: dict[int, int]) -> PlanTree:
    """Return the tree that splits these scenarios, node by node, on what they have shown."""
    observe, count = Observer(scenarios.systems), len(scenarios.names)
    fitted = np.unique(np.linspace(0, count - 1, min(count, _MOST_FITTED)).astype(int)).tolist()
    seen = np.array([observe(scenarios.scenario(k)) for k in fitted])
    probability = np.array([scenarios.probability(k) for k in fitted])
    branches, members = {}, {ROOT: np.arange(len(fitted))}
    for depth, (year, most) in enumerate(asked.items()):
        known = seen[:, :, : scenarios.case.time.periods.index(year) + 1]
        parents, members = members, {}
        for parent, own in parents.items():
            centres, nearest = _k_means(known[own], probability[own], observe.weights, most)
            shares = np.bincount(nearest, probability[own])
            likeliest_first = np.argsort(-shares.round(_DIGITS), kind="stable")
            for number, k in enumerate(k for k in likeliest_first if shares[k] > 0):
                name = _name(parent, depth, number)
                branches[name] = Branch(parent=parent, year=year, centre=centres[k].tolist())
                members[name] = own[nearest == k]
    return PlanTree(asked=asked, quantities=observe.quantities, branches=branches)


def _k_means(
    known: Floats, probability: Floats, weights: Floats, most: int
) -> tuple[Floats, Indices]:
    """Return centres, and each scenario's nearest: Lloyd (1982), begun by forward selection."""
    points = _scaled(known, weights)
    distinct = len(np.unique(points.round(_DIGITS - 2), axis=0))
    centres = known[list(select(points, probability, min(most, distinct))[0])].round(_DIGITS)
    nearest = _nearest(points, _scaled(centres, weights))
    for _ in range(_MOST_ITERATIONS):
        for k in np.unique(nearest):
            mean = np.average(known[nearest == k], axis=0, weights=probability[nearest == k])
            centres[k] = mean.round(_DIGITS)
        before, nearest = nearest, _nearest(points, _scaled(centres, weights))
        if np.array_equal(before, nearest):
            break
    return centres, nearest


def _scaled(known: Floats, weights: Floats) -> Floats:
    """Return [scenario, quantity, period] as points, weighted by quantity and by recency.

    Their Euclidean distance is that of step 2 of the branching rule in docs/adapting.md.
    """
    fading = _FADING ** (np.arange(known.shape[-1])[::-1] / 2)
    return (known * weights[:, None] * fading).reshape(len(known), -1)


def _nearest(points: Floats, centres: Floats) -> Indices:
    return np.array([np.square(points - centre).sum(axis=1) for centre in centres]).argmin(axis=0)


def _name(parent: str, depth: int, number: int) -> str:
    """Return A, B, ... for the root's branches, then A1, A2, ..., and then A1.1 and so on."""
    if depth:
        return f"{parent}{'.' * (depth > 1)}{number + 1}"
    rounds, letter = divmod(number, len(ascii_uppercase))
    return ascii_uppercase[letter] * (rounds + 1)
