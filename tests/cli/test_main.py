import subprocess
import sys

import pytest

import opalg


@pytest.mark.parametrize("line", ["--help", "deconvolve --help", "demo --help"])
def test_help(opalg_command, line):
    result = opalg_command(line)
    assert (result.status, result.err) == (0, "")
    assert result.out.startswith("usage: opalg")


@pytest.mark.parametrize("line", ["", "sharpen"])
def test_a_missing_or_unknown_command_lists_the_commands(opalg_command, line):
    result = opalg_command(line)
    (message,) = result.err.splitlines()
    assert result.status == 2
    assert "deconvolve" in message


def test_the_module_runs_without_heavy_imports_or_warnings():
    command = [sys.executable, "-W", "error", "-X", "importtime", "-m", "opalg", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout == f"opalg {opalg.__version__}\n"
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "opalg.cli" in imported
    assert not imported & {"matplotlib", "numba", "PIL", "pywt", "tifffile", "tqdm"}
