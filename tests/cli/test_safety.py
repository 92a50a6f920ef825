import errno
import signal

import numpy as np
import pytest
import tifffile

from opalg import io
from tests.cli.scenes import LINE, QUICK, VOXEL, contents, save, simulate

MODEL = "--na 1.4 --wavelength 500 --immersion-index oil"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("in.tif", "absent.tif", "absent.tif: No such file"),
        ("in.tif", "empty.tif", "empty.tif is empty"),
        ("in.tif", "text.tif", "text.tif is not an image in a known format"),
        ("in.tif", "cut.tif", "cut.tif is damaged"),
        ("in.tif", "nan.tif", "1 pixel(s) are NaN or infinite; --mask-nan"),
        ("in.tif --psf psf.tif", "nan.tif --psf plane.tif", "--axes ZYX"),
        ("in.tif --psf psf.tif", f"psf.tif {MODEL}", "--voxel-size 0.3"),
        ("in.tif --psf psf.tif", f"psf.tif {MODEL} --voxel-size 0.1", "no z step"),
        ("in.tif", "in.tif nan.tif", "name a folder"),
        ("psf.tif", "plane.tif", "has 2 axes"),
        ("psf.tif", "black.tif", "positive sum"),
        ("psf.tif", "psf.tif psf.tif", "2 values for 1 channel"),
        ("--psf psf.tif", "--na 1.4", "needs --wavelength, --immersion-index"),
        ("--psf psf.tif", MODEL.replace("oil", "water"), "impossible"),
        ("out.tif", "text.tif", "--overwrite"),
        ("out.tif", "in.tif --overwrite", "is an input"),
        ("out.tif", "link.tif --overwrite", "is an input"),
        ("out.tif", ". --overwrite", "is an input"),
        ("out.tif", "out.tif --preview link.png --overwrite", "is an input"),
        ("out.tif", "absent/out.tif", "no folder"),
        ("out.tif", "out.png", "PNG holds"),
        ("in.tif --psf psf.tif -o out.tif", "plane.tif --psf plane.tif -o out.png", "--dtype"),
        ("out.tif", "out.tif --na 1.4", "--psf names a file"),
        ("out.tif", "out.tif --gain 1,450", "ambiguous"),
        ("out.tif", "out.tif --weight -1", "--weight: must be positive"),
        ("out.tif", "out.tif --weight much", "cross-validation"),
        ("out.tif", "out.tif --channels 1", "there are: 0"),
        ("out.tif", "out.tif --axes YX", "2 letters"),
        ("out.tif", "out.tif --mask plane.tif", "must match"),
    ],
)
def test_bad_input_gives_one_line_and_changes_no_file(opalg_command, tmp_path, old, new, cause):
    _, counts, psf = simulate(tmp_path, (3, 8, 9), VOXEL)
    (tmp_path / "empty.tif").touch()
    (tmp_path / "text.tif").write_text("not an image")
    (tmp_path / "cut.tif").write_bytes((tmp_path / "in.tif").read_bytes()[:500])
    (tmp_path / "link.tif").symlink_to("psf.tif")
    (tmp_path / "link.png").hardlink_to("in.tif")
    spoiled = counts.astype(np.float32)
    spoiled[1, 2, 3] = np.nan
    save("nan.tif", spoiled)
    save("plane.tif", psf[1])
    save("black.tif", 0 * psf)
    before = contents(tmp_path)

    result = opalg_command(LINE.replace(old, new))
    (message,) = result.err.splitlines()
    assert result.status in (1, 2)
    assert message.startswith("opalg: error:")
    assert cause in message
    assert contents(tmp_path) == before


def test_a_batch_goes_on_after_a_failure_but_not_after_a_clash(opalg_command, tmp_path):
    np.save("in.npy", simulate(tmp_path, (15, 16))[1])
    (tmp_path / "empty.tif").touch()
    clash = opalg_command(f"deconvolve in.tif in.npy --psf psf.tif -o out {QUICK}")
    assert "written twice" in clash.err
    assert not (tmp_path / "out").exists()
    result = opalg_command(f"deconvolve empty.tif in.npy --psf psf.tif -o out --preview {QUICK}")
    assert result.status == 1
    assert set(contents(tmp_path / "out")) == {"in.tif", "in-preview.png"}


def test_missing_companions_name_the_option(opalg_command, data_dir):
    (path,) = data_dir.glob("formats/TSeries*")
    assert "--single-file" in opalg_command(f"deconvolve '{path}' -o out.tif {MODEL}").err


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (0, 1)]
)
def test_a_signal_or_a_full_disk_leaves_no_trace(
    opalg_command, tmp_path, monkeypatch, number, status
):
    def stop(_):
        if number:
            signal.raise_signal(number)
        raise OSError(errno.ENOSPC, "No space left on device")

    simulate(tmp_path, (15, 16))
    (tmp_path / "out.tif").write_bytes(b"earlier")
    before, line = contents(tmp_path), f"{LINE} {QUICK} --overwrite"
    # A background job starts with Ctrl-C ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", stop)
        result = opalg_command(line)
    signal.signal(signal.SIGINT, earlier)
    assert (result.status, contents(tmp_path)) == (status, before)
    assert opalg_command(line).status == 0
    assert tifffile.imread("out.tif").shape == (15, 16)


def test_a_files_text_cannot_steer_the_terminal(opalg_command):
    names, history = ("a\x1b[2J", "b\x9b\u202e"), {"summary": ["\x1b]0;title\x07"]}
    io.write("a\x1b.tif", io.Image(np.ones((2, 4, 4), "f4"), "CYX", {}, names, history=history))
    result = opalg_command("info a\x1b.tif absent\x1b.tif")
    assert "\\x1b]0;title" in result.out
    assert (result.out + result.err).replace("\n", "").isprintable()
