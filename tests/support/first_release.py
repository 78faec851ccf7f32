"""Copies of the folders that release 0.1 wrote."""

import tarfile
from unittest import mock

from helpers import ROOT

V1 = ROOT / "tests/fixtures/v1"


def without_drawing():
    """Images take most of a page's time. The tests of studies and benchmarks draw them."""
    return mock.patch("gridhedge.report.chart.Chart.render", lambda *_: b"image")


def unpack(name, into):
    with tarfile.open(V1 / "folders.tar.xz") as archive:
        members = [member for member in archive if member.name.split("/")[0] == name]
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(into, members)
    return into / name
