import numpy as np
import pytest
import tifffile

from opalg.io import Image, read_tiff, write_tiff

STACK = np.arange(5 * 8 * 9, dtype=np.uint16).reshape(5, 8, 9)
LAYOUTS = {
    "shaped": {},
    "bare": {"metadata": None},
    "lzw": {"metadata": None, "compression": "lzw"},
    "big-endian": {"byteorder": ">", "bigtiff": True},
    "imagej": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "ome": {"ome": True, "metadata": {"axes": "ZYX"}},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image.tif"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_stack_is_read_in_its_own_type(path, layout):
    tifffile.imwrite(path, STACK, **LAYOUTS[layout])
    image = read_tiff(path)
    np.testing.assert_array_equal(image.pixels, STACK, strict=True)
    assert (image.axes, image.spacing) == ("ZYX", None)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_truncated_stack_is_never_read_in_part(path, layout, caplog):
    tifffile.imwrite(path, STACK, **LAYOUTS[layout])
    whole = path.read_bytes()
    for length in range(0, len(whole), 23):
        path.write_bytes(whole[:length])
        try:
            outcome = read_tiff(path).pixels.tolist()
        except ValueError as error:
            outcome = "damaged" in str(error)
        # Only metadata may have been cut off.
        assert outcome in (True, STACK.tolist()), length
    assert not caplog.records


@pytest.mark.parametrize("shape", [(8, 9), (3, 8, 9), (4, 8, 3)])
def test_axes_and_voxel_size_survive_a_round_trip(path, shape):
    axes = "ZYX"[-len(shape) :]
    size = {axis: {"Z": 0.3, "Y": 0.13, "X": 0.11}[axis] for axis in axes}
    pixels = np.random.default_rng(0).random(shape, np.float32)
    write_tiff(path, Image(pixels, axes, size))
    image = read_tiff(path)
    np.testing.assert_array_equal(image.pixels, pixels, strict=True)
    assert (image.axes, image.voxel_size) == (axes, pytest.approx(size))
    with tifffile.TiffFile(path) as tiff:
        assert tiff.pages.first.photometric == tifffile.PHOTOMETRIC.MINISBLACK


@pytest.mark.parametrize(
    ("metadata", "expected"),
    [
        ({"unit": "nm", "spacing": 250}, {"Z": 0.25, "Y": 0.1, "X": 0.1}),
        ({"unit": "nm", "zunit": "um", "spacing": 2}, {"Z": 2, "Y": 0.1, "X": 0.1}),
        ({"unit": r"\u00B5m"}, {"Y": 100, "X": 100}),
        ({"unit": "pixel", "spacing": 1}, {}),
    ],
)
def test_imagej_units_become_micrometers(path, metadata, expected):
    metadata = {"axes": "ZYX", **metadata}
    tifffile.imwrite(path, STACK, imagej=True, resolution=(0.01, 0.01), metadata=metadata)
    assert read_tiff(path).voxel_size == pytest.approx(expected)


@pytest.mark.parametrize(
    ("axes", "shape"),
    [("CYX", (2, 8, 9)), ("TYX", (5, 8, 9)), ("YXS", (8, 9, 3)), ("ZCYX", (5, 2, 8, 9))],
)
def test_channels_and_time_are_not_mistaken_for_depth(path, axes, shape):
    tifffile.imwrite(path, np.zeros(shape, np.uint8), imagej=True, metadata={"axes": axes})
    with pytest.raises(ValueError, match=f"has axes {axes}"):
        read_tiff(path)


def test_a_second_image_is_not_dropped_but_a_thumbnail_is(path):
    tifffile.imwrite(path, STACK[0], metadata=None)
    tifffile.imwrite(path, STACK[0, :3, :4], metadata=None, append=True, subfiletype=1)
    assert read_tiff(path).pixels.shape == (8, 9)
    tifffile.imwrite(path, STACK[0, :7], metadata=None, append=True)
    with pytest.raises(ValueError, match="2 separate images"):
        read_tiff(path)


def test_an_image_needs_a_letter_per_axis():
    with pytest.raises(ValueError, match="one letter per axis"):
        Image(STACK, "YX")


@pytest.mark.parametrize(
    ("name", "shape", "spacing"),
    [
        ("microscopy/bars_25pct_data.tif", (32, 64, 64), None),
        ("microscopy/dapi_001.tif", (40, 201, 101), None),
        ("microscopy/pollen.tif", (32, 256, 256), None),
        ("microscopy/celegans.tif", (316, 316), (0.04261, 0.04261)),
        ("microscopy/confocal_beads.tif", (41, 150, 150), (0.125, 0.02249, 0.02249)),
        ("formats/imagej_zyx_8bit_no_z_step.tif", (14, 224, 305), None),
        ("formats/z-series.ome.tif", (5, 167, 439), None),
        ("psf/psfgenerator_gibson_lanni.tif", (8, 16, 16), (0.25, 0.1, 0.1)),
        ("psf/pycudadecon_measured.tif", (61, 128, 128), None),
    ],
)
def test_real_files(data_dir, name, shape, spacing):
    image = read_tiff(data_dir / name)
    assert image.pixels.shape == shape
    assert image.spacing == (pytest.approx(spacing, rel=1e-3) if spacing else None)
