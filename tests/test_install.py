"""opalg as users have it: installed outside the checkout, perhaps where nothing can be written."""

import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

import opalg

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_a_compiled_prox_needs_no_writable_cache_or_home(tmp_path):
    # Permissions do not bind root, but nobody can make a folder where a file stands.
    package, home = tmp_path / "opalg", tmp_path / "home"
    source = Path(opalg.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in [home, *(file.with_name("__pycache__") for file in package.rglob("*.py"))]:
        blocked.touch()
    before = set(tmp_path.rglob("*"))
    env = {k: v for k, v in os.environ.items() if "CACHE" not in k} | {"HOME": str(home)}
    script = (
        "import sys, numpy, opalg;"
        "x = opalg.MixedNorm().prox(numpy.array([[3.0], [4.0]]), 2.5);"
        "print(opalg.__file__, 'numba' in sys.modules, *x.ravel().round(9), sep='\\n')"
    )
    printed = run(sys.executable, "-W", "error", "-c", script, cwd=tmp_path, env=env)
    assert printed.splitlines() == [str(package / "__init__.py"), "True", "1.5", "2.0"]
    assert set(tmp_path.rglob("*")) == before


def wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("opalg-*.whl"))


def last_commit(folder):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.install
@pytest.mark.parametrize("source", [wheel, last_commit])
def test_the_demo_runs_in_a_clean_environment(source, tmp_path):
    prefix = tmp_path / "environment"
    venv.create(prefix, symlinks=os.name != "nt")
    run(
        sys.executable, "-m", "pip", "--python", prefix, "install", "--no-compile", source(tmp_path)
    )
    env = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    program = prefix / ("Scripts" if os.name == "nt" else "bin") / "opalg"
    printed = run(program, "demo", cwd=tmp_path, env=env)
    before, after = map(float, re.findall(r"PSNR \w+: +([\d.]+) dB", printed))
    assert after > before + 2
    assert (tmp_path / "opalg-demo.png").read_bytes().startswith(b"\x89PNG")
