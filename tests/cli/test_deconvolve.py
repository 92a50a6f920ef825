import numpy as np
import pytest
import tifffile

import opalg
from opalg import GaussianNoise, PoissonGaussianNoise, PoissonNoise, deconvolve, io
from opalg.metrics import isnr
from opalg.psf import confocal, gaussian, gibson_lanni
from tests.cli.scenes import LINE, QUICK, VOXEL, save, simulate

OPTICS = "--na 1,4 --immersion-index oil"
WATER = {"sample_index": 1.33, "depth": 3}  # What an NA above 1.33 is taken to look into.


def library(pixels, psf, **keywords):
    defaults = {"noise": PoissonNoise(), "weight": 0.005, "max_iter": 5, "tol": 0}
    return pytest.approx(deconvolve(pixels, psf, **defaults | keywords).image, rel=1e-4, abs=0.01)


def test_it_needs_only_the_psf_and_records_how_to_repeat_the_run(opalg_command, tmp_path):
    truth, counts, _ = simulate(tmp_path, (32, 32))
    result = opalg_command(f"{LINE} --preview")
    assert result.status == 0
    assert "solving" in result.err, "no progress"
    assert "\r" not in result.err, "a log file takes lines, not a bar"
    assert all(text in result.out for text in ("(estimated)", "chosen by risk", "out-preview.png"))
    restored = tifffile.imread("out.tif")
    assert restored.dtype == np.float32
    assert isnr(truth, counts, restored) > 3
    info = opalg_command("info out.tif").out
    assert "chosen by risk" in info
    assert opalg_command(info.split("Repeat      opalg")[1] + " -o again.tif").status == 0
    np.testing.assert_array_equal(tifffile.imread("again.tif"), restored)


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ("--prior tv --boundary reflect", {"prior": "tv", "boundary": "reflect"}),
        ("--boundary periodic --background 20", {"boundary": "periodic", "background": 20}),
        ("--noise poisson --gain 2 --offset -1,5", {"noise": PoissonNoise(gain=2, offset=-1.5)}),
        ("--gain 2 --offset 10 --sigma 3", {"noise": PoissonGaussianNoise(3, 2, 10)}),
        ("--noise gaussian --sigma 7", {"noise": GaussianNoise(7)}),
        ("--voxel-size y=0.2 x=0.1", {"spacing": (0.2, 0.1)}),
    ],
)
def test_options_mean_what_they_do_in_the_library(opalg_command, tmp_path, options, keywords):
    _, counts, psf = simulate(tmp_path, (15, 16))
    quick = "--weight 0.005 --max-iter 5 --tol 0" if "noise" in keywords else QUICK
    result = opalg_command(f"{LINE} {quick} --quiet {options}")
    assert (result.status, result.out, result.err) == (0, "", "")
    assert tifffile.imread("out.tif") == library(counts, psf, **keywords)


@pytest.mark.parametrize("stated", [True, False])
def test_the_model_uses_the_voxel_size_and_the_output_keeps_it(opalg_command, tmp_path, stated):
    counts = simulate(tmp_path, (3, 8, 9), VOXEL)[1]
    if not stated:
        save("in.tif", counts.astype(float))
    given = "" if stated else "--voxel-size 300 x 100 x 100 nm"
    result = opalg_command(
        f"deconvolve {OPTICS} {given} --wavelength 0.5 µm in.tif -o o.tif {QUICK}"
    )
    assert ("taken as z" in result.out) != stated
    restored = io.read("o.tif")
    assert (restored.axes, restored.dtype) == ("ZYX", np.float32)
    assert restored.voxel_size == pytest.approx(VOXEL)
    optics = {"na": 1.4, "wavelength": 0.5, "immersion_index": 1.515, **WATER}
    psf = gibson_lanni(None, (0.3, 0.1, 0.1), image_shape=counts.shape, **optics)
    assert restored.pixels == library(counts, psf, spacing=(3, 1, 1))


def test_each_channel_has_its_optics_from_the_file_or_the_options(opalg_command):
    counts = np.random.default_rng(0).poisson(80, (5, 2, 8, 9)).astype(np.uint16)
    optics = io.Optics(1.2, 1.333, (0.45, 0.6), channel_modalities=("confocal", "widefield"))
    io.write("in.tif", io.Image(counts, "ZCYX", VOXEL, ("DAPI", "Cy 3"), optics))
    assert opalg_command(f"deconvolve in.tif -o out.tif --na 1.1 {QUICK}").status == 0
    restored = io.read("out.tif")
    assert (restored.axes, restored.channel_names) == ("ZCYX", ("DAPI", "Cy 3"))
    shared = {"na": 1.1, "immersion_index": 1.333, "image_shape": (5, 8, 9)}
    for c, (model, wavelength) in enumerate([(confocal, 0.45), (gibson_lanni, 0.6)]):
        psf = model(None, (0.3, 0.1, 0.1), wavelength=wavelength, **shared)
        assert restored.pixels[:, c] == library(counts[:, c], psf, spacing=(3, 1, 1))
    opalg_command(restored.history["command"].removeprefix("opalg") + " -o again.tif")
    np.testing.assert_array_equal(io.read("again.tif").pixels, restored.pixels)
    opalg_command(f"deconvolve in.tif -o one.tif --na 1.1 --channels 'cy 3' {QUICK}")
    np.testing.assert_array_equal(io.read("one.tif").pixels, restored.pixels[:, 1])


def test_time_points_share_one_noise_model_and_weight(opalg_command, tmp_path):
    psf = simulate(tmp_path, (32, 32))[2]
    scene = np.multiply.outer([1, 0.5, 0.25], np.linspace(0, 400, 32) * np.ones((32, 1)))
    save("in.tif", frames := PoissonNoise(2, 100).sample(scene, 0).astype(np.uint16), "TYX")
    assert opalg_command(f"{LINE} --weight 0.005 --max-iter 5 --tol 0 --noise poisson").status == 0
    restored = io.read("out.tif")
    words = restored.history["command"].split()
    noise = PoissonNoise(*(float(words[words.index(name) + 1]) for name in ("--gain", "--offset")))
    for frame, result in zip(frames, restored.pixels, strict=True):
        assert result == library(frame, psf, noise=noise)


def test_integers_share_one_recorded_scale(opalg_command, tmp_path):
    bead = np.zeros((9, 9))
    bead[3:6, 3:6] = 60000 * simulate(tmp_path, (9, 9))[2]
    save("in.tif", np.multiply.outer([1, 5], bead).astype(np.uint16), "CYX")
    line = f"{LINE} --noise poisson --gain 1 --offset 0 --weight 1e-5 --max-iter 100"
    opalg_command(line)
    opalg_command(f"{line} -o int.tif --dtype uint16")
    floats, integers = io.read("out.tif").pixels, io.read("int.tif")
    assert floats.max() > 65535 == integers.pixels.max()
    assert floats[1].sum() / floats[0].sum() == pytest.approx(5, rel=0.01)
    assert integers.pixels == pytest.approx(floats * integers.history["scale"], abs=0.51)


def test_a_psf_with_another_z_step_is_resampled(opalg_command, tmp_path):
    counts = simulate(tmp_path, (5, 8, 9), VOXEL | {"Z": 0.2})[1]
    save("psf.tif", gaussian((21, 5, 5), (3, 1, 1)).astype("f4"), "ZYX", VOXEL | {"Z": 0.1})
    assert "resampled from 0.1 x 0.1 x 0.1 um to 0.2 x" in opalg_command(f"{LINE} {QUICK} -q").err
    settings = {"weight": 0.005, "noise": PoissonNoise(), "max_iter": 5, "tol": 0}
    sigma = np.sqrt(1.5**2 + (1 - 0.5**2) / 12)  # A longer voxel gathers light from farther away.
    expected = deconvolve(
        counts, gaussian((11, 5, 5), (sigma, 1, 1)), spacing=(2, 1, 1), **settings
    )
    assert tifffile.imread("out.tif") == pytest.approx(expected.image, rel=0.02, abs=1)


def test_a_raw_bead_is_reported_and_prepared_on_request(opalg_command):
    psf = gaussian((21, 21), 1.0)
    save("in.tif", (1e4 * psf).astype("f4"))
    save("psf.tif", (100 + 1e4 * np.roll(psf, 2, axis=0)).astype("f4"))
    warnings = opalg_command(f"{LINE} {QUICK} -q").err
    assert all(text in warnings for text in ("+2.0 in y", "--center-psf", "--prepare-psf"))
    assert opalg_command(f"{LINE} {QUICK} -q --prepare-psf --overwrite").err == ""
    assert np.unravel_index(tifffile.imread("out.tif").argmax(), psf.shape) == (10, 10)


@pytest.mark.parametrize("option", ["--mask-nan", "--mask mask.tif"])
def test_masked_pixels_do_not_count(opalg_command, tmp_path, option):
    _, counts, psf = simulate(tmp_path, (15, 16))
    mask = np.arange(240).reshape(15, 16) != 40
    save("in.tif", np.where(mask, counts, np.nan).astype("f4"))
    save("mask.tif", mask.astype(np.uint8))
    assert "1 pixel(s) left out" in opalg_command(f"{LINE} {QUICK} {option} --preview").out
    assert tifffile.imread("out.tif") == library(counts, psf, mask=mask)


def test_a_missing_z_step_is_a_warning_of_one_line(opalg_command, tmp_path):
    simulate(tmp_path, (3, 8, 9), {"Y": 0.1, "X": 0.1})
    (message,) = opalg_command(f"{LINE} {QUICK} --quiet").err.splitlines()
    assert all(text in message for text in ("opalg: warning:", "z step", "--voxel-size"))


def test_the_psf_command_writes_the_model(opalg_command):
    line = f"psf -o p.tif {OPTICS} --wavelength 450 600 nm --voxel-size .3 .1 .1 --shape 3x5x7"
    assert opalg_command(line).status == 0
    written = io.read("p.tif")
    assert (written.axes, written.voxel_size) == ("CZYX", pytest.approx(VOXEL))
    psf = gibson_lanni(
        (3, 5, 7), (0.3, 0.1, 0.1), na=1.4, wavelength=0.6, immersion_index=1.515, **WATER
    )
    assert written.pixels[1] == pytest.approx(psf, rel=1e-6)


def test_every_real_file_keeps_its_axes_and_voxel_size(opalg_command, data_dir):
    for path in [*data_dir.glob("formats/*"), *data_dir.glob("microscopy/*")]:
        source = io.describe(path, companions=False)
        axes = source.axes.replace("Q", "Z")
        np.save("psf.npy", gaussian((3,) * (2 + ("Z" in axes)), 0.5))
        line = f"deconvolve '{path}' --psf psf.npy -o out.tif --overwrite --single-file --weight 1"
        quick = "--noise gaussian --sigma 1 --prior tikhonov --boundary periodic --max-iter 1"
        assert opalg_command(f"{line} {quick}").status == 0, path
        result = io.read("out.tif")
        assert (result.axes, result.shape) == (axes, source.shape), path
        assert result.voxel_size == pytest.approx(source.voxel_size), path


def test_blind_saves_and_shows_its_kernel(opalg_command):
    blocks = np.kron(np.random.default_rng(0).uniform(20, 200, (6, 6)), np.ones((10, 10)))
    y = opalg.Convolution(blocks.shape, np.eye(3) / 3, boundary="reflect") @ blocks
    tifffile.imwrite("in.tif", opalg.GaussianNoise(1).sample(y, 0).astype("f4"))
    run = opalg_command("deconvolve in.tif -o out.tif --blind 7 --save-psf k.tif --preview")
    assert run.status == 0
    assert "--blind 7" in run.out + run.err
    assert np.trace(tifffile.imread("k.tif")) > 0.8
    assert np.std(tifffile.imread("out.tif") - blocks) < 0.5 * np.std(y - blocks)
    assert "leave out --na" in opalg_command("deconvolve in.tif -o b.tif --blind 7 --na 1").err
