import subprocess
import sys

import pytest

import opalg


@pytest.mark.parametrize("line", [f"{c} --help" for c in ("", "deconvolve", "psf", "info", "demo")])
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


@pytest.mark.parametrize("line", ["--version", "deconvolve --help"])
def test_the_module_runs_without_heavy_imports_or_warnings(line):
    command = [sys.executable, "-W", "error", "-X", "importtime", "-m", "opalg", *line.split()]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout.startswith((f"opalg {opalg.__version__}\n", "usage: opalg deconvolve"))
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "opalg.cli" in imported
    assert not imported & {"matplotlib", "numba", "PIL", "pywt", "tifffile", "tqdm"}
