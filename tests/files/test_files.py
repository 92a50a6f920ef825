"""From a file to a restored file: the microscope, the metadata, and the command's pixels."""

import errno
import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import opalg
from opalg import files, io
from opalg._kernels.threads import cpu_quota
from opalg.cli import main
from opalg.io import lazy

QUICK = {"noise": "poisson", "gain": 1, "offset": 0, "weight": 0.05, "max_iter": 2}
KNOWN = QUICK | {"psf": opalg.psf.gaussian((3, 3), 0.7)}
SIZE = {"Z": 0.3, "Y": 0.1, "X": 0.1}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counts(*shape):
    return np.random.default_rng(0).poisson(50, shape).astype("u2")


def ome_stack(channel="", tail=""):
    xml = (
        '<OME><Instrument><Objective ID="o" LensNA="1.4"/></Instrument><Image ID="i">'
        '<ObjectiveSettings ID="o" Medium="Oil"/><Pixels DimensionOrder="XYZCT" SizeX="12" '
        'SizeY="12" SizeZ="6" SizeC="1" SizeT="1" PhysicalSizeX="0.1" PhysicalSizeY="0.1" '
        f'PhysicalSizeZ="0.3"><Channel EmissionWavelength="520" {channel}/><TiffData/></Pixels>'
        f'<AnnotationRef ID="a"/></Image>{tail}</OME>'
    )
    tifffile.imwrite("in.tif", counts(6, 12, 12), description=xml, metadata=None)
    return "in.tif"


def test_python_and_the_command_give_the_same_pixels():
    (result,) = files.deconvolve(ome_stack('PinholeSize="90"'), "a.tif", **QUICK)
    assert main([*result.command.replace("a.tif", "b.tif").split()[1:], "-q"]) == 0
    assert_array_equal(io.read("a.tif").pixels, io.read("b.tif").pixels)
    scope = opalg.Microscope(na=1.4, wavelength=0.52, immersion_index=1.518, pinhole=1)
    assert files.microscopes("in.tif") == [scope]
    h = scope.psf(None, (0.3, 0.1, 0.1), image_shape=(6, 12, 12))
    options = {"noise": opalg.PoissonNoise(), "weight": 0.05, "max_iter": 2, "spacing": (3, 1, 1)}
    direct = opalg.deconvolve(counts(6, 12, 12), h, **options).image
    assert_allclose(io.read("a.tif").pixels, direct, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize(
    ("mode", "given", "outcome"),
    [
        ("SpinningDiskConfocal", {}, "spinning-disk model"),
        ("MultiPhotonMicroscopy", {"excitation": 0.92}, "two-photon model"),
        ("SPIM", {"sheet_thickness": 2}, "light-sheet model"),
        ("STED", {"model": "confocal"}, "confocal model"),
        ("MultiPhotonMicroscopy", {}, "needs --excitation"),
        ("SPIM", {}, "needs --sheet-thickness"),
        ("STED", {}, "no model"),
        ("SweptFieldConfocal", {}, "no model"),
    ],
)
def test_each_modality_gets_its_psf_or_an_error(mode, given, outcome):
    path = ome_stack(f'AcquisitionMode="{mode}"')
    if "model" in outcome and outcome != "no model":
        assert outcome in "".join(files.deconvolve(path, "o.tif", **QUICK, **given)[0].summary)
    else:
        with pytest.raises(ValueError, match=outcome):
            files.deconvolve(path, "o.tif", **QUICK)


def test_the_new_psfs_are_their_formulas():
    optics, grid = (
        {"na": 1.1, "immersion_index": 1.333, "integrate": False},
        ((5, 21, 21), (0.4, 0.1, 0.1)),
    )
    squared = opalg.psf.richards_wolf(*grid, wavelength=0.9, **optics) ** 2
    assert_allclose(
        opalg.psf.two_photon(*grid, excitation=0.9, **optics), squared / squared.sum(), atol=1e-6
    )
    sparse = opalg.psf.spinning_disk(*grid, wavelength=0.5, pinhole_spacing=1e4, **optics)
    assert_allclose(sparse, opalg.psf.confocal(*grid, wavelength=0.5, **optics), atol=1e-8)


def test_angles_are_separate_images_and_a_folder_takes_all():
    modulo = '<XMLAnnotation ID="a"><ModuloAlongZ Type="angle" Start="0" End="2"/></XMLAnnotation>'
    path = ome_stack(tail=modulo)
    assert io.images(path) == [f"i, angle {i}" for i in range(3)]
    second = io.read(path, image=1)
    assert_array_equal(second.pixels, counts(6, 12, 12)[1::3])
    assert second.voxel_size == SIZE
    assert [r.output.name for r in files.denoise("*.tif", "out/", **QUICK)] == [
        f"in-{i}.tif" for i in range(3)
    ]


def test_a_store_keeps_its_place_and_colors_and_gets_a_valid_pyramid():
    import zarr
    from ome_zarr_models.v05.image import Image

    extras = {"origin": {"Y": 7.0}, "colors": ["0000FF", "FF8000"]}
    io.write("in.zarr", io.Image(counts(2, 6, 1100), "CYX", {"Y": 0.1, "X": 0.1}, extras=extras))
    files.deconvolve("in.zarr", "o.zarr", channels=[1], **KNOWN)
    group = zarr.open_group("o.zarr", mode="r")
    levels = Image.from_zarr(group).attributes.ome.multiscales[0].datasets
    assert [group[level.path].shape[-1] for level in levels] == [1100, 550, 275, 138]
    assert max(group["0"].chunks) <= 256
    assert group["1"][0, 0] == pytest.approx(group["0"][:2, :2].mean())
    assert levels[0].coordinateTransformations[1].translation == [7, 0]
    assert group.attrs["ome"]["omero"]["channels"][0]["color"] == "FF8000"


def test_the_wells_of_a_plate_are_images(tmp_path):
    def group(name, **attributes):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "zarr.json").write_text(json.dumps({"attributes": {"ome": attributes}}))

    group("plate.zarr", plate={"wells": [{"path": "A/1"}, {"path": "B/2"}]})
    for value, well in enumerate(("A/1", "B/2")):
        group(f"plate.zarr/{well}", well={"images": [{"path": "f.zarr"}]})
        io.write(f"plate.zarr/{well}/f.zarr", io.Image(np.full((3, 3), value + 1), "YX"))
    assert io.read("plate.zarr", image="B/2/f.zarr").pixels.max() == 2


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_ome_tiff_is_valid_and_keeps_colors_and_orientation():
    import ome_types

    extras, optics = (
        {"colors": ["FF0000", "00FFFF"], "orientation": 6},
        io.Optics(emission=(None, 0.52)),
    )
    io.write("in.tif", io.Image(counts(2, 8, 9), "CYX", optics=optics, extras=extras))
    files.deconvolve("in.tif", "o.ome.tif", **KNOWN)
    channels = ome_types.from_tiff("o.ome.tif", validate=True).images[0].pixels.channels
    assert [(c.color.as_hex(), c.emission_wavelength) for c in channels] == [
        ("#f00", None),
        ("#0ff", 520),
    ]
    with tifffile.TiffFile("o.ome.tif") as tiff:
        assert tiff.pages[0].tags.valueof("Orientation") == 6


def test_world_coordinates_survive_and_follow_a_zoom():
    from astropy.io import fits
    from astropy.wcs import WCS

    cards = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CRPIX1": 3,
        "CDELT1": -0.1,
        "CDELT2": 0.1,
        "CRPIX2": 2,
    }
    fits.writeto("in.fits", counts(8, 8), fits.Header(cards | {"BUNIT": "Jy"}))
    files.zoom("in.fits", "o.fits", 2)
    before, after = map(fits.getheader, ("in.fits", "o.fits"))
    assert after["BUNIT"] == "Jy"
    assert_allclose(
        WCS(after).pixel_to_world_values(6, 10), WCS(before).pixel_to_world_values(3, 5)
    )
    assert_array_equal(fits.getdata("o.fits")[::2, ::2], counts(8, 8))


def test_inpaint_fills_what_is_missing():
    ramp = np.add.outer(np.arange(9.0), np.arange(9.0))
    np.save("in.npy", np.where(np.eye(9)[::-1] * (abs(np.arange(9) - 4) < 3), np.nan, ramp))
    assert main(["inpaint", "in.npy", "-o", "o.tif", "--mask-nan", "-q"]) == 0
    assert_allclose(io.read("o.tif").pixels, ramp, atol=0.1)


@pytest.mark.parametrize(("side", "message"), [(64, "pixels are missing"), (10**6, "2 TB")])
def test_tiles_that_are_not_there_are_not_made_up(side, message):
    tifffile.imwrite("in.tif", counts(16, 16), compression="zlib", metadata=None, tile=(16, 16))
    with tifffile.TiffFile("in.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[tag].overwrite(side, dtype=4)
    with pytest.raises(ValueError, match=message):
        io.read("in.tif", lazy=True)


def test_a_passing_read_error_is_tried_again(monkeypatch):
    errors = [OSError(errno.ESTALE, "stale")] * 2

    def flaky(pixels):
        if errors:
            raise errors.pop()
        return pixels

    monkeypatch.setattr(lazy, "_WAITS", (0, 0))
    assert np.asarray(
        io.LazyArray.of(lazy.Computed(flaky, (np.ones(2),), (2,), np.dtype(float)))
    ).all()


def test_a_containers_quota_limits_the_threads(tmp_path):
    (folder := tmp_path / "sys/fs/cgroup").mkdir(parents=True)
    (folder / "cpu.max").write_text("250000 100000\n")
    assert cpu_quota(tmp_path) == 3


def test_a_log_gets_few_lines_of_progress(capsys):
    opalg.solve(opalg.SquaredL2(np.ones(3)) + opalg.L1Norm(), tol=0, max_iter=500, progress=True)
    text = capsys.readouterr().err
    assert "\r" not in text
    assert 1 <= text.count("solving") <= 3
    assert "left" in text
