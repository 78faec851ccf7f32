"""The problems of a benchmark, from its options."""

import re
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.jobs.options import ProblemOptions
from gridhedge.jobs.problems import smps_problem
from gridhedge.jobs.specs import make_spec
from gridhedge.pypsa.files import read_network
from gridhedge.pypsa.networks import scenarios_of
from gridhedge.store.spec import Spec
from gridhedge.studies.options import BenchmarkOptions, Files

# The standard problems (docs/smps.md): core file, stoch file, and the usual sample if any.
SUITE = (
    ("lands/lands.cor", None, 1000),
    ("gbd/gbd.cor", None, 1000),
    ("20term/20.cor", None, 1000),
    ("ssn/ssn.cor", None, 1000),
    ("storm/storm.cor", None, 1000),
    ("4node/4node.cor", "4node/4node-1024.sto", None),
    ("env/env.cor", "env/env-1200.sto", None),
    ("assets/assets.cor", "assets/assets-small.sto", None),
    ("sslp/sslp_15_45-10.cor", None, None),
    ("sizes/sizes.cor", "sizes/sizes-5.sto", None),
)
# The options that only one kind of problem takes.
_OWN_OPTIONS = {
    "case": ("model", "overrides", "tree"),
    "smps": ("stoch", "maximise"),
    "module": ("module_args",),
    "pypsa": ("cvar_omega",),
}


@dataclass(frozen=True)
class Subject:
    """One problem, with the samples of it that are to be solved."""

    name: str
    spec: Spec
    counts: tuple[int, ...]  # of scenarios; for each rank with --weak
    seeds: tuple[int, ...]
    takes_all: bool  # every scenario, and no sample

    @property
    def folder_name(self) -> str:
        plain = re.sub(r"[^A-Za-z0-9_-]+", "-", self.name)[:60]
        if plain == self.name.lower():
            return plain
        return f"{plain}-{zlib.crc32(self.name.encode(errors='replace')):08x}"


def name_of(spec: dict[str, Any]) -> str:
    """Return the name of a problem, given its spec as it is stored."""
    if case := spec["case"]:
        return f"{case['name']}, {spec['model'].upper()}"
    return _file_of(spec).stem


def subjects_of(sweep: BenchmarkOptions, has_counts: bool) -> list[Subject]:
    """Read and check every problem. `has_counts` says whether --scenarios was given."""
    counts = sweep.scenarios if has_counts else None
    sources: list[tuple[dict[str, Any], tuple[int, ...] | None]] = [
        *(({"smps": path}, counts) for path in _listed(sweep.smps)),
        *(({"module": path}, sweep.scenarios) for path in _listed(sweep.module)),
        *(({"pypsa": path}, counts) for path in _listed(sweep.pypsa)),
    ]
    if sweep.suite is not None:
        sources += _suite(Path(sweep.suite), counts)
    if sweep.case is not None or not sources:
        sources.insert(0, ({"case": sweep.case}, sweep.scenarios))
    kinds = Counter(next(iter(source)) for source, _ in sources)
    if sweep.stoch is not None and kinds["smps"] > 1:
        raise InputError("--stoch goes with one --smps; for several, give each as a .smps list")
    subjects = []
    for source, own in sources:
        # An option that no problem takes is given to all, so that it is refused.
        taken = [kind for kind in _OWN_OPTIONS if kind in source or kind not in kinds]
        options = {name: getattr(sweep, name) for kind in taken for name in _OWN_OPTIONS[kind]}
        subjects.append(_subject(sweep, options | source, own))
    return _named_apart(subjects)


def _listed(files: Files) -> list[str | Path]:
    return [files] if isinstance(files, str | Path) else list(dict.fromkeys(files or ()))


def _suite(
    folder: Path, counts: tuple[int, ...] | None
) -> list[tuple[dict[str, Any], tuple[int, ...] | None]]:
    sources = []
    for core, stoch, sample in SUITE:
        if missing := [name for name in (core, stoch) if name and not (folder / name).is_file()]:
            raise InputError(
                f"--suite: there is no {folder / missing[0]}; docs/smps.md says where the standard "
                "problems are published"
            )
        source = {"smps": folder / core, "stoch": stoch and folder / stoch}
        sources.append((source, counts or ((sample,) if sample else None)))
    return sources


def _subject(
    sweep: BenchmarkOptions, source: dict[str, Any], counts: tuple[int, ...] | None
) -> Subject:
    def warn(note: str) -> None:
        sweep.say(f"warning: {note}")

    takes_all = counts is None
    scenarios = "paper" if counts is None else counts[0] if "pypsa" in source else 1
    risk: dict[str, Any] = {"cvar_weight": sweep.cvar_weight, "cvar_alpha": sweep.cvar_alpha}
    spec = make_spec(ProblemOptions(scenarios=scenarios, seed=sweep.seed, **source | risk))
    name, seeds = name_of(spec.model_dump()), tuple(dict.fromkeys(sweep.seeds)) or (sweep.seed,)
    if spec.smps is not None:
        count = len(smps_problem(spec, warn).names)
        counts = counts or (count,)
    elif spec.pypsa is not None:
        counts = (len(scenarios_of(read_network(spec.pypsa, warn), str(spec.pypsa))[0]),)
    if sweep.weak and takes_all:
        raise InputError(f"--weak: {name} would take every scenario; it needs --scenarios N")
    if sweep.seeds and (takes_all or spec.module is not None):
        warn(f"--seeds has no effect on {name}, since no seed draws its scenarios")
        seeds = (sweep.seed,)
    assert counts is not None
    return Subject(name, spec, counts, seeds, takes_all)


def _named_apart(subjects: list[Subject]) -> list[Subject]:
    """Give problems of one name as much of their files' paths as tells them apart."""
    named = []
    for subject in subjects:
        alike = [each.spec for each in subjects if each.name == subject.name]
        files = [_file_of(spec.model_dump()) for spec in alike if spec.case is None]
        if len(alike) > 1 and subject.spec.case is None:
            own = _file_of(subject.spec.model_dump())
            if files.count(own) > 1:
                raise InputError(f"{own} is given twice")
            depth = 1
            while sum(file.parts[-depth:] == own.parts[-depth:] for file in files) > 1:
                depth += 1
            subject = replace(subject, name="/".join(own.parts[-depth:]))
        named.append(subject)
    return named


def _file_of(spec: dict[str, Any]) -> Path:
    if smps := spec.get("smps"):
        return Path(smps["stoch"] or smps["path"])
    return Path(spec.get("pypsa") or spec["module"])
