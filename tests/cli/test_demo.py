import re

import numpy as np
import pytest
from PIL import Image


def test_the_demo_restores_the_photograph(opalg_command, tmp_path):
    result = opalg_command("demo")
    assert result.status == 0
    before, after = map(float, re.findall(r"PSNR \w+: +([\d.]+) dB", result.out))
    assert after > before + 2
    with Image.open(tmp_path / "opalg-demo.png") as picture:
        assert picture.width > 1500


@pytest.fixture
def existing(tmp_path, monkeypatch):
    """A user's file under the default name, and a quick experiment in place of the real one."""
    images = [np.full((4, 4), value) for value in (9.0, 7.0, 8.0)]
    monkeypatch.setattr("opalg.imaging.demo.blur_and_restore", lambda progress: images)
    path = tmp_path / "opalg-demo.png"
    path.write_bytes(b"mine")
    return path


def test_a_taken_default_name_is_numbered(opalg_command, existing):
    assert "Wrote opalg-demo-2.png" in opalg_command("demo").out
    assert existing.with_name("opalg-demo-2.png").exists()
    assert existing.read_bytes() == b"mine"


def test_a_named_file_is_replaced_only_on_request(opalg_command, existing):
    result = opalg_command("demo -o opalg-demo.png")
    assert (result.status, existing.read_bytes()) == (1, b"mine")
    assert "--overwrite" in result.err
    assert opalg_command("demo -o opalg-demo.png --overwrite").status == 0
    assert existing.read_bytes().startswith(b"\x89PNG")
