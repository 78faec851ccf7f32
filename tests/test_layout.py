"""The package stays easy to find one's way in. `make lint` checks its layers."""

from helpers import ROOT

PACKAGE = ROOT / "src/gridhedge"


def test_few_modules_lie_at_the_top_or_in_any_one_folder():
    assert len(list(PACKAGE.glob("*.py"))) <= 6
    counts = {
        init.parent: len(list(init.parent.glob("*.py"))) for init in PACKAGE.rglob("__init__.py")
    }
    assert len(counts) > 10
    assert {folder.name: count for folder, count in counts.items() if count > 14} == {}
