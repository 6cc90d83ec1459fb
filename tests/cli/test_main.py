import warnings

import pytest

from qec_mite import __version__
from qec_mite.cli import COMMANDS, decode, main


def test_help_lists_every_command_and_each_has_its_own(capsys):
    assert main(["--help"]) == 0
    overview = capsys.readouterr().out
    for command in COMMANDS:
        assert f"\n    {command} " in overview
        assert main([command, "--help"]) == 0
        assert capsys.readouterr().out.startswith(f"usage: qec-mite {command}")


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"qec-mite {__version__}\n"


@pytest.mark.parametrize("argv", [[], ["decoed"]])
def test_a_missing_or_unknown_command_is_one_line(capsys, argv):
    assert main(argv) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_warnings_and_unforeseen_errors_are_one_line_unless_a_traceback_is_asked_for(capsys, monkeypatch):
    def run(args):
        warnings.warn("two\nlines", stacklevel=1)
        raise KeyError("lost")

    monkeypatch.setattr(decode, "run", run)
    assert main(["decode", "--dem", "any"]) == 1
    warning, error = capsys.readouterr().err.splitlines()
    assert warning == "qec-mite: warning: two lines" and error.startswith("qec-mite: error: KeyError: 'lost'")
    monkeypatch.setenv("QEC_MITE_TRACEBACK", "1")
    with pytest.raises(KeyError):
        main(["decode", "--dem", "any"])
