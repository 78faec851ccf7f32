"""Read, validate and write a case."""

from gridhedge.power.case.files import load_case, save_case
from gridhedge.power.case.region import AnyCase, Region
from gridhedge.power.case.schema import Case

__all__ = ["AnyCase", "Case", "Region", "load_case", "save_case"]
