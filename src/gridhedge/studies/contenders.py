"""What a benchmark compares: a method, and any settings after its name."""

import argparse
import re
import shlex
import zlib
from dataclasses import dataclass
from typing import Any, NoReturn

from gridhedge.errors import InputError
from gridhedge.jobs.job import check_method
from gridhedge.jobs.options import MethodOptions
from gridhedge.power.case.validate import checked

# gridhedge's own, with the options of `solve` that choose them.
_OWN: dict[str, dict[str, Any]] = {
    "ef": {"method": "ef"},
    "ph": {"method": "ph"},
    "lshaped": {"method": "lshaped"},
    "textbook-ph": {"textbook": True},
    "plain-ph": {"textbook": True, "cold_start": True},
    "default": {},
}
_OTHERS = ("stock-ph", "stock-lshaped", "scip-benders", "pypsa-hipo", "earlier")
_VALUED = ("--rho", "--bundles", "--solver")


class _Settings(argparse.ArgumentParser):
    """The options of `solve` that change how it goes, and neither the problem nor the gap."""

    def __init__(self) -> None:
        super().__init__(add_help=False, allow_abbrev=False, argument_default=argparse.SUPPRESS)
        for name in _VALUED:
            self.add_argument(name)
        for name in ("--fixed-rho", "--cold-start", "--textbook", "--ignore-memory"):
            self.add_argument(name, action="store_true")
        self.add_argument("--extension", action="append", dest="extensions")
        self.add_argument("--extension-option", action="append")

    def error(self, message: str) -> NoReturn:
        options = ", ".join(action.option_strings[0] for action in self._actions)
        raise InputError(f"{message}; a method's settings are {options}")


@dataclass(frozen=True)
class Contender:
    method: str
    settings: tuple[str, ...]
    rho: float | None
    extensions: tuple[str, ...] = ()
    extension_options: tuple[str, ...] = ()  # each KEY=VALUE
    repeated: tuple[str, ...] = ()  # settings that take one value, and were given several

    @staticmethod
    def read(text: str) -> "Contender":
        try:
            method, *settings = shlex.split(text) or [""]
            if method not in (*_OWN, *_OTHERS):
                raise InputError(f"give one of {', '.join([*_OWN, *_OTHERS])}")
            given = vars(_Settings().parse_args(settings))
            if method in _OTHERS and set(given) - ({"rho"} if method == "stock-ph" else set()):
                raise InputError("of the peers, only stock-ph takes a setting, which is --rho")
            pairs = given.pop("extension_option", ())
            check_method(options := checked(MethodOptions, _OWN.get(method, {}) | given))
        except (InputError, ValueError) as error:
            raise InputError(f"--methods {text!r}: {error}") from None
        flags = [flag for word in settings if (flag := word.partition("=")[0]) in _VALUED]
        flags += [f"--extension-option {pair.partition('=')[0]}" for pair in pairs]
        repeated = tuple(sorted({flag for flag in flags if flags.count(flag) > 1}))
        extensions = tuple(given.get("extensions", ()))
        return Contender(method, tuple(settings), options.rho, extensions, tuple(pairs), repeated)

    @property
    def may_hedge(self) -> bool:
        return self.method not in ("ef", "lshaped", "stock-lshaped", "scip-benders", "pypsa-hipo")

    @property
    def label(self) -> str:
        return shlex.join([self.method, *self.settings])

    @property
    def file_name(self) -> str:
        if not self.settings:
            return self.method
        plain = re.sub(r"[^\w.]+", "-", self.label)[:60]
        return f"{plain}-{zlib.crc32(self.label.encode()):08x}"

    @property
    def solve_words(self) -> list[str]:
        own = _OWN.get(self.method, {})
        if "method" in own:
            return ["--method", own["method"], *self.settings]
        return [*(f"--{name.replace('_', '-')}" for name in own), *self.settings]
