import errno
import os
import struct
import subprocess
import sys
import zlib
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from opalg.io import (
    SUFFIXES,
    Image,
    Optics,
    check_format,
    describe,
    formats,
    read,
    to_integers,
    write,
)

TEXT = "</M><a b=\"c\">&amp; 'µ' 細胞\n\r\t\0\x1b\x7f\udc80\\ images=9 ]]>" + " " * 80
PLANE = np.random.default_rng(0).integers(256, size=(40, 50), dtype=np.uint8)
EACH_FORMAT = [".tif", ".ome.tif", ".png", ".jpg", ".npy", ".fits"]


def assert_round_trip(path, image):
    write(path, image, overwrite=True)
    back = read(path)
    assert describe(path) == back.header
    assert replace(back.header, notes=()) == image.header
    if path.suffix != ".jpg":
        np.testing.assert_array_equal(back.pixels, image.pixels)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".fits"])
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TZCYX", "CZYX", "ZTYX", "CYXS", "YXS", "SYX"])
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">f4", "f8"])
def test_every_fact_survives(tmp_path, suffix, axes, dtype):
    rng = np.random.default_rng(0)
    for lengths, known in [((2, 3, 4, 8, 3, 3), "ZYX"), ((1, 1, 1, 5, 1, 3), "YX")]:
        shape = [lengths["TZCYXS".index(axis)] for axis in axes]
        count = lengths[2] if "C" in axes else 1
        image = Image(
            rng.integers(100, size=shape[::-1]).astype(dtype).T,
            axes,
            {axis: rng.random() for axis in known if axis in axes},
            [f"{TEXT}{c}" for c in range(count)],
            Optics(1.4, 1.518, [0.461] * count, [0.405] * count, 1.2, "confocal"),
            time_step=0.7 if "T" in axes else None,
            history={TEXT: [TEXT, 1, 0.1, None, {"a": True}]},
        )
        assert_round_trip(tmp_path / f"a{suffix}", image)


@pytest.mark.parametrize("suffix", [".tif", ".fits"])
@pytest.mark.parametrize("axes", ["QYX", "QQYX", "YXC", "QCYX", "ZX", "XYZ", "QYXS", "ZYX"])
@pytest.mark.parametrize("length", [1, 3])
def test_odd_axes_and_a_partial_voxel_size_survive(tmp_path, suffix, axes, length):
    shape = (length, 4, 5, 3)[-len(axes) :] if axes[-1] in "CS" else (length, 3, 4, 5)[: len(axes)]
    pixels = np.random.default_rng(0).random(shape, np.float32)
    for size in [{}, {"X": 0.1}, {"Z": 0.3}, {"X": 0.13, "Y": 0.11}]:
        assert_round_trip(tmp_path / f"a{suffix}", Image(pixels, axes, size))


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_photos_keep_the_facts_too(tmp_path, suffix):
    image = Image(PLANE, "YX", {"X": 0.1, "Y": 0.2}, [TEXT], Optics(0.5), history={"a": TEXT})
    assert_round_trip(tmp_path / f"a{suffix}", image)


def test_history_takes_numpy_values(tmp_path):
    write(tmp_path / "a.tif", Image(PLANE, "YX", history={"a": np.float32(2), "b": np.arange(2)}))
    assert read(tmp_path / "a.tif").history == {"a": 2, "b": [0, 1]}


@pytest.mark.parametrize(("shape", "axes"), [((5,), "X"), ((4, 5), "YX"), ((3, 4, 5), "QYX")])
def test_npy_names_only_the_plane(tmp_path, shape, axes):
    assert_round_trip(tmp_path / "a.npy", Image(np.ones(shape, ">f4"), axes))


@pytest.mark.parametrize(
    ("array", "reason"),
    [([{}], "pickled"), (["a"], "not an image"), (1.0, "not an image"), ([], "not an image")],
)
def test_npy_must_hold_numbers(tmp_path, array, reason):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=reason):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize("unit", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_from_astropy(tmp_path, unit):
    pixels = PLANE.astype(np.uint16) * 257
    fits.HDUList([fits.PrimaryHDU(), unit(pixels)]).writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(read(tmp_path / "a.fits").pixels, pixels, strict=True)


def test_scaled_fits_becomes_float(tmp_path):
    unit = fits.PrimaryHDU(PLANE / 4)
    unit.scale("int16", bscale=0.25, bzero=8)
    unit.writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(read(tmp_path / "a.fits").pixels, PLANE / 4)


def test_fits_without_astropy_names_the_package(tmp_path, monkeypatch):
    write(tmp_path / "a.fits", Image(PLANE, "YX"))
    monkeypatch.setitem(sys.modules, "astropy", None)
    with pytest.raises(ValueError, match="pip install astropy"):
        read(tmp_path / "a.fits")
    with pytest.raises(ValueError, match="pip install astropy"):
        check_format("b.fits", Image(PLANE, "YX"))


@pytest.mark.parametrize("suffix", EACH_FORMAT)
def test_a_truncated_file_is_one_error_or_whole(tmp_path, suffix, caplog, capfd):
    path = tmp_path / f"a{suffix}"
    write(path, Image(PLANE, "YX"))
    whole, expected = path.read_bytes(), read(path).pixels.tolist()
    for length in [1, 9, 20, *range(0, len(whole), 97)]:
        path.write_bytes(whole[:length])
        try:
            outcome = read(path).pixels.tolist()
        except ValueError as error:
            outcome = str(error).count(path.name) >= 1 and "\n" not in str(error)
        assert outcome in (True, expected), length
    assert not caplog.records
    assert capfd.readouterr() == ("", "")


def test_contents_decide_the_format(tmp_path):
    write(tmp_path / "a.PNG", Image(PLANE, "YX"))
    assert read((tmp_path / "a.PNG").rename(tmp_path / "a.tif")).shape == PLANE.shape
    (tmp_path / "a.tif").write_text("no image")
    with pytest.raises(ValueError, match=r"a\.tif .* not an image"):
        read(tmp_path / "a.tif")
    with pytest.raises(ValueError, match="is a folder"):
        read(tmp_path)
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "absent.tif")


def huge_tiff(path, **options):
    tifffile.imwrite(path, PLANE, **options)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[tag].overwrite(4_000_000)


def huge_hyperstack(path):
    count = 8_000_000_000
    description = f"ImageJ=1.54f\nimages={count}\nslices={count}"
    tifffile.imwrite(path, PLANE, description=description, metadata=None)


def huge_ome(path):
    tifffile.imwrite(path, PLANE, ome=True)
    tifffile.tiffcomment(
        path, tifffile.tiffcomment(path).replace('SizeZ="1"', 'SizeZ="8000000000"')
    )


def huge_png(path):
    write(path.with_suffix(".png"), Image(PLANE, "YX"))
    data = path.with_suffix(".png").read_bytes()
    chunk = b"IHDR" + struct.pack(">II", 4_000_000, 4_000_000) + data[24:29]
    path.write_bytes(data[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + data[33:])


def huge_npy(path):
    with path.open("wb") as file:
        header = {"descr": "|u1", "fortran_order": False, "shape": (4_000_000, 4_000_000)}
        np.lib.format.write_array_header_1_0(file, header)


def huge_fits(path):
    header = fits.PrimaryHDU(PLANE).header
    header["NAXIS1"] = header["NAXIS2"] = 4_000_000
    path.write_text(header.tostring())


@pytest.mark.parametrize(
    "make",
    [
        huge_tiff,
        lambda path: huge_tiff(path, metadata=None),
        lambda path: huge_tiff(path, metadata=None, compression="zlib"),
        huge_hyperstack,
        huge_ome,
        huge_png,
        huge_npy,
        huge_fits,
    ],
)
def test_a_huge_claim_is_refused_with_its_size(tmp_path, make):
    make(tmp_path / "a")
    with pytest.raises(ValueError, match="claims 16 TB"):
        read(tmp_path / "a")


@pytest.mark.parametrize("suffix", EACH_FORMAT)
def test_a_file_beyond_memory_can_still_be_described(tmp_path, suffix, monkeypatch):
    write(tmp_path / f"a{suffix}", Image(PLANE, "YX"))
    monkeypatch.setattr(formats, "memory_limit", lambda: 1000)
    assert describe(tmp_path / f"a{suffix}").shape == PLANE.shape
    with pytest.raises(ValueError, match=r"claims 2 kB .* 1 kB of memory"):
        read(tmp_path / f"a{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_nothing_is_lost_or_left_behind(tmp_path, suffix, error, monkeypatch):
    def fail(descriptor):
        raise error

    path = tmp_path / f"a{suffix}"
    path.write_bytes(b"old")
    with pytest.raises(FileExistsError):
        write(path, Image(PLANE, "YX"))
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        write(path, Image(PLANE, "YX"), overwrite=True)
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("name", "axes", "dtype", "reason"),
    [
        ("a.lsm", "YX", "u1", "must end in"),
        ("a.png", "ZYX", "u1", "one gray or RGB plane"),
        ("a.png", "YX", "f4", "uint8 or uint16"),
        ("a.jpg", "YX", "u2", "holds uint8"),
        ("a.ome.tif", "QYX", "f4", "name the axes"),
        ("a.fits", "YX", "c8", "not complex64"),
    ],
)
def test_a_format_that_cannot_hold_the_image_says_so(name, axes, dtype, reason):
    with pytest.raises(ValueError, match=reason):
        check_format(name, Image(np.zeros((3,) * len(axes), "u1"), axes), dtype=dtype)


def test_integers_share_one_scale_and_never_wrap():
    channels = np.array([[20_000, -3], [100_000, -0.1]], np.float32)
    array, scale, clipped = to_integers(channels, np.uint16)
    assert (array.tolist(), scale, clipped) == ([[13107, 0], [65535, 0]], 0.65535, 1)
    array, scale, clipped = to_integers(channels, np.uint16, scale=1)
    assert (array.tolist(), scale, clipped) == ([[20000, 0], [65535, 0]], 1, 2)


@pytest.mark.parametrize(
    ("values", "expected", "scale"),
    [([1.4, 255.4], [1, 255], 1), ([0.2, 1.0], [51, 255], 255), ([0.0], [0], 1), ([1], [1], 1)],
)
def test_integers_keep_the_units_where_they_can(values, expected, scale):
    array, *rest = to_integers(values, "uint8")
    assert (array.dtype, array.tolist(), rest) == (np.uint8, expected, [scale, 0])


def test_nan_has_no_integer():
    with pytest.raises(ValueError, match="2 pixels are NaN or infinite"):
        to_integers([np.nan, np.inf, 1], np.uint8)


@pytest.mark.parametrize("suffix", EACH_FORMAT)
def test_a_write_that_runs_out_of_room_fails_and_leaves_nothing(tmp_path, suffix):
    resource = pytest.importorskip("resource")
    image, path = Image(np.tile(PLANE, (9, 9)), "YX"), tmp_path / f"a{suffix}"
    write(path, image)
    size = path.stat().st_size
    path.unlink()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (100, size // 2, size - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match="cannot write"):
                write(path, image)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert not list(tmp_path.iterdir())


def test_io_is_imported_only_on_first_use():
    code = "import sys, opalg; assert 'opalg.io' not in sys.modules; print(opalg.io.read.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "read"
