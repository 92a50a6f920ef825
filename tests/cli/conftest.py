import shlex
from types import SimpleNamespace

import pytest

from opalg.cli import main


@pytest.fixture
def opalg_command(tmp_path, monkeypatch, capsys):
    """Run a command line in a scratch folder, and return its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
