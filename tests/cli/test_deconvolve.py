import numpy as np
import pytest
import tifffile
from scipy import ndimage

from opalg import GaussianNoise, PoissonNoise, deconvolve
from opalg.io import Image, read_tiff, write_tiff
from opalg.metrics import isnr
from opalg.psf import gaussian

LINE = "deconvolve in.tif --psf psf.tif --weight 0.005 -o out.tif"
QUICK = "--max-iter 5 --tol 0"
VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.1}


def simulate(folder, shape, voxel_size=None):
    """Write in.tif and psf.tif, and return the truth, the counts and the PSF."""
    truth = np.full(shape, 50.0)
    truth[..., 3:6, 4:7] = 900
    psf = gaussian((3,) * len(shape), 1.0).astype(np.float32)
    counts = np.random.default_rng(0).poisson(ndimage.convolve(truth, psf)).astype(np.uint16)
    axes = "ZYX"[-len(shape) :]
    write_tiff(folder / "in.tif", Image(counts, axes, voxel_size or {}))
    write_tiff(folder / "psf.tif", Image(psf, axes))
    return truth, counts, psf


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("shape", [(15, 16), (3, 8, 9)])
def test_it_restores_an_image_to_float32(opalg_command, tmp_path, shape):
    truth, counts, _ = simulate(tmp_path, shape)
    result = opalg_command(LINE)
    assert result.status == 0
    assert "Wrote out.tif" in result.out
    assert "\r" in result.err, "no progress bar"
    restored = tifffile.imread(tmp_path / "out.tif")
    assert restored.dtype == np.float32
    assert isnr(truth, counts, restored) > 3


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ("", {}),
        ("--prior tv --boundary reflect", {"prior": "tv", "boundary": "reflect"}),
        ("--prior tikhonov --boundary zero", {"prior": "tikhonov", "boundary": "zero"}),
        ("--boundary periodic --background 20", {"boundary": "periodic", "background": 20}),
        ("--gain 2 --offset 10", {"noise": PoissonNoise(gain=2, offset=10)}),
        ("--sigma 7", {"noise": GaussianNoise(7)}),
        ("--voxel-size 0.2 0.1", {"spacing": (0.2, 0.1)}),
    ],
)
def test_options_mean_what_they_do_in_the_library(opalg_command, tmp_path, options, keywords):
    _, counts, psf = simulate(tmp_path, (15, 16))
    result = opalg_command(f"{LINE} {QUICK} --quiet {options}")
    assert (result.status, result.out, result.err) == (0, "", "")
    keywords = {"noise": PoissonNoise(), **keywords}
    expected = deconvolve(counts, psf, weight=0.005, max_iter=5, tol=0, **keywords).image
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), expected, rtol=1e-5)


def test_the_voxel_size_of_the_file_is_used_and_kept(opalg_command, tmp_path):
    _, counts, psf = simulate(tmp_path, (3, 8, 9), VOXEL)
    assert "0.3 x 0.1 x 0.1 um" in opalg_command(f"{LINE} {QUICK}").out
    restored = read_tiff(tmp_path / "out.tif")
    assert (restored.axes, restored.voxel_size) == ("ZYX", pytest.approx(VOXEL))
    expected = deconvolve(
        counts, psf, weight=0.005, noise=PoissonNoise(), spacing=(3, 1, 1), max_iter=5, tol=0
    )
    np.testing.assert_allclose(restored.pixels, expected.image, atol=0.01)


@pytest.mark.filterwarnings("default:the file states only part")
def test_a_missing_z_step_is_a_warning_of_one_line(opalg_command, tmp_path):
    simulate(tmp_path, (3, 8, 9), {"Y": 0.1, "X": 0.1})
    result = opalg_command(f"{LINE} {QUICK} --quiet")
    (message,) = result.err.splitlines()
    assert result.status == 0
    assert message.startswith("opalg: warning:")
    assert "--voxel-size" in message


def test_overwrite_replaces_an_earlier_result(opalg_command, tmp_path):
    simulate(tmp_path, (15, 16))
    (tmp_path / "out.tif").write_bytes(b"earlier")
    assert opalg_command(f"{LINE} {QUICK} --overwrite").status == 0
    assert tifffile.imread(tmp_path / "out.tif").shape == (15, 16)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("in.tif", "absent.tif", "absent.tif: No such file"),
        ("in.tif", "empty.tif", "empty.tif is damaged or not a TIFF"),
        ("in.tif", "text.tif", "text.tif is damaged or not a TIFF"),
        ("in.tif", "cut.tif", "cut.tif is damaged"),
        ("in.tif", "color.tif", "axes YXS"),
        ("in.tif", "nan.tif", "NaN"),
        ("psf.tif", "plane.tif", "psf has 2 axes"),
        ("psf.tif", "black.tif", "psf"),
        ("psf.tif", "fine.tif", "0.3 x 0.1 x 0.1 um but the PSF has 0.15 x 0.1 x 0.1 um"),
        ("out.tif", "text.tif", "--overwrite"),
        ("out.tif", "in.tif --overwrite", "is an input"),
        ("out.tif", "./psf.tif --overwrite", "is an input"),
        ("out.tif", "absent/out.tif", "no folder"),
        ("out.tif", "out.png", "ending in .tif"),
        ("--weight 0.005", "", "required: --weight"),
        ("0.005", "-1", "--weight: must be positive"),
        ("0.005", "nan", "--weight: must be finite"),
        ("0.005", "much", "--weight: must be a number"),
        ("0.005", "1 --max-iter 0", "--max-iter: must be a whole number"),
        ("0.005", "1 --background -1", "--background: must be zero or more"),
        ("0.005", "1 --prior nice", "hessian"),
        ("0.005", "1 --sigma 1 --offset 0", "--sigma selects Gaussian noise"),
        ("0.005", "1 --voxel-size 1 1", "needs 3 values"),
    ],
)
def test_bad_input_gives_one_line_and_changes_no_file(opalg_command, tmp_path, old, new, cause):
    _, counts, psf = simulate(tmp_path, (3, 8, 9), VOXEL)
    (tmp_path / "empty.tif").touch()
    (tmp_path / "text.tif").write_text("not an image")
    (tmp_path / "cut.tif").write_bytes((tmp_path / "in.tif").read_bytes()[:500])
    tifffile.imwrite(tmp_path / "color.tif", np.zeros((8, 9, 3), np.uint8), photometric="rgb")
    spoiled = counts.astype(np.float32)
    spoiled[1, 2, 3] = np.nan
    write_tiff(tmp_path / "nan.tif", Image(spoiled, "ZYX"))
    write_tiff(tmp_path / "plane.tif", Image(psf[1], "YX"))
    write_tiff(tmp_path / "black.tif", Image(0 * psf, "ZYX"))
    write_tiff(tmp_path / "fine.tif", Image(psf, "ZYX", {**VOXEL, "Z": 0.15}))
    before = contents(tmp_path)

    result = opalg_command(LINE.replace(old, new))
    (message,) = result.err.splitlines()
    assert result.status in (1, 2)
    assert message.startswith("opalg: error:")
    assert cause in message
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("error", "status", "cause"),
    [(KeyboardInterrupt, 130, "interrupted"), (MemoryError, 1, "out of memory")],
)
def test_an_aborted_run_leaves_no_file(opalg_command, tmp_path, monkeypatch, error, status, cause):
    def abort(*args, **keywords):
        raise error

    simulate(tmp_path, (15, 16))
    monkeypatch.setattr("opalg.cli.deconvolve.deconvolve", abort)
    result = opalg_command(LINE)
    assert result.status == status
    assert cause in result.err
    assert set(contents(tmp_path)) == {"in.tif", "psf.tif"}
