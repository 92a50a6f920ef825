"""What version 0.1 wrote, from synthetic pixels, must always read back whole."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from opalg import files, io

FOLDER = Path(__file__).parent / "released"
PIXELS = np.arange(120).reshape(3, 2, 4, 5)


@pytest.mark.parametrize(
    "name", ["stack.tif", "stack.ome.tif", "plain.tif", "stack.fits", "stack.ome.zarr"]
)
def test_a_stack_keeps_its_pixels_and_facts(name):
    image = io.read(FOLDER / name)
    np.testing.assert_array_equal(
        image.pixels.transpose([image.axes.index(a) for a in "ZCYX"]), PIXELS
    )
    assert image.voxel_size == {"Z": 0.3, "Y": 0.1, "X": 0.1}
    assert image.channel_names == ("DAPI", "GFP")
    assert image.optics == io.Optics(1.2, 1.333, (0.46, 0.52), (0.405, 0.488), 1.1, "confocal")
    assert image.history["summary"] == ["made for a test"]


@pytest.mark.parametrize(
    ("name", "pixels"),
    [("stack.npy", PIXELS), ("plane.png", PIXELS[0, 0]), ("plane.jpg", np.full((4, 5), 9))],
)
def test_the_simple_formats_keep_their_pixels(name, pixels):
    image = io.read(FOLDER / name)
    np.testing.assert_array_equal(image.pixels, pixels)
    assert name == "stack.npy" or image.history["scale"] == 1


def test_an_unfinished_store_is_recognized_and_left_intact(tmp_path):
    store = shutil.copytree(FOLDER / "unfinished.ome.zarr", tmp_path / "out.ome.zarr")
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    with pytest.raises(io.UnfinishedError, match="1 of 2 tiles"):
        io.read(store)
    with pytest.raises(ValueError, match=r"cannot be resumed: opalg was 0\.1"):
        files.deconvolve(FOLDER / "plane.png", store, psf=np.ones((3, 3)))
    assert before == {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
