"""No value of an option that is given twice is dropped in silence."""

import pytest
import typer
from helpers import FARMER, assert_refused, gridhedge

from gridhedge import InputError
from gridhedge.cli.commands import app
from gridhedge.studies.contenders import Contender

COMMANDS = typer.main.get_command(app).commands


def complaint(name, words, capsys):
    """Parse a command's words without running it, and return its error or its warning."""
    try:
        COMMANDS[name].make_context(name, words, resilient_parsing=True)
    except InputError as error:
        return str(error)
    return capsys.readouterr().err


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_of_one_value_is_noticed(name, capsys):
    options = [each for each in COMMANDS[name].params if each.param_type_name == "option"]
    assert options
    for option in options:
        flag = option.opts[0]
        if option.is_flag:
            assert not complaint(name, [flag, flag], capsys)
            for opposite in option.secondary_opts:
                assert "more than once" in complaint(name, [flag, opposite], capsys)
        elif not option.multiple:
            said = complaint(name, [flag, "1", f"{flag}=2"], capsys)
            assert f"{flag} is given more than once (1, 2)" in said
            assert not complaint(name, [flag, "1", flag, "1"], capsys)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_key_that_is_given_two_values_is_noticed(name, capsys):
    for option in COMMANDS[name].params:
        # A role may have several columns.
        if "=" in (option.metavar or "") and (flag := option.opts[0]) != "--column":
            assert f"{flag} a is given" in complaint(name, [flag, "a=1", flag, "a =2"], capsys)
            assert not complaint(name, [flag, "a=1", flag, "b=2"], capsys)


def test_a_second_module_is_refused_before_anything_runs(out):
    words = ["--module", FARMER, "--module", "other.py", "--out", folder := out()]
    assert_refused(gridhedge("solve", *words), "--module is given more than once")
    assert not folder.exists()


def test_the_last_value_counts(tmp_path):
    done = gridhedge("init", tmp_path / "case", "--example", "senegal", "--example", "island")
    assert "the last one counts" in done.stderr
    assert "Island" in (tmp_path / "case/case.toml").read_text()


def test_repeats_among_a_methods_settings_are_noticed():
    pairs = "--extension e --extension-option a=1 --extension-option a=2 --extension-option b=1"
    contender = Contender.read(f"ph --rho 1 --rho=2 --bundles 2 {pairs}")
    assert contender.repeated == ("--extension-option a", "--rho")
