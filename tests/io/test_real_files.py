from dataclasses import replace

import numpy as np
import pytest
import tifffile

from opalg.io import MissingCompanionsError, describe, images, read, write

PARTIAL = "formats/TSeries-camp-005_Cycle00001_Ch1_000001.ome.tif"
# The axes, the shape, the pixel size and the z step that the files' sources state.
FILES = {
    "astro/decam_image.fits": ("YX", (70, 70), None, None),
    "astro/decam_invvar.fits": ("YX", (70, 70), None, None),
    "astro/decam_psf.npy": ("YX", (63, 63), None, None),
    "astro/decam_psfex.fits": ("QYX", (6, 63, 63), None, None),
    PARTIAL: ("YX", (128, 128), 4.05296, None),
    "formats/imagej_cyx_16bit_nuclei_golgi.tif": ("CYX", (2, 220, 204), 0.51575, None),
    "formats/imagej_cyx_8bit_six_channels.tif": ("CYX", (6, 200, 200), 0.34594, None),
    "formats/imagej_tcyx_8bit_tiny.tif": ("TCYX", (5, 2, 15, 6), None, None),
    "formats/imagej_tyx_32bit_golgi.tif": ("TYX", (30, 137, 147), 0.35144, None),
    "formats/imagej_zcyx_16bit_spots.tif": ("ZCYX", (17, 2, 88, 89), 0.09413, 0.4),
    "formats/imagej_zyx_8bit_mitotic_plate.tif": ("ZYX", (6, 263, 263), 0.0852, 3.0),
    "formats/imagej_zyx_8bit_no_z_step.tif": ("ZYX", (14, 224, 305), 0.24165, None),
    "formats/multi-channel-z-series.ome.tif": ("CZYX", (3, 5, 167, 439), None, None),
    "formats/shapes_deflate.tif": ("YXS", (72, 128, 3), None, None),
    "formats/shapes_lzw_predictor3.tif": ("YXS", (72, 128, 3), None, None),
    "formats/time-series.ome.tif": ("TYX", (7, 167, 439), None, None),
    "formats/z-series.ome.tif": ("ZYX", (5, 167, 439), None, None),
    "formats/zeiss_yx_16bit.lsm": ("YX", (512, 512), 0.69189, None),
    "microscopy/bars_25pct_data.tif": ("QYX", (32, 64, 64), None, None),
    "microscopy/bars_25pct_psf.tif": ("QYX", (32, 64, 64), None, None),
    "microscopy/bars_25pct_truth.tif": ("QYX", (32, 64, 64), None, None),
    "microscopy/bead_25pct_data.tif": ("QYX", (64, 64, 64), None, None),
    "microscopy/bead_25pct_psf.tif": ("QYX", (64, 64, 64), None, None),
    "microscopy/celegans.tif": ("YX", (316, 316), 0.04261, None),
    "microscopy/confocal_beads.tif": ("ZYX", (41, 150, 150), 0.02249, 0.125),
    "microscopy/confocal_grid.tif": ("ZYX", (21, 150, 150), 0.02196, 0.125),
    "microscopy/dapi_001.tif": ("QYX", (40, 201, 101), None, None),
    "microscopy/nucleus_confocal_widefield.tif": ("ZCYX", (45, 2, 130, 133), 0.51188, 0.49941),
    "microscopy/pollen.tif": ("QYX", (32, 256, 256), None, None),
    "other/FluorescentCells.tif": ("CYX", (3, 512, 512), None, None),
    "other/satellite.npy": ("YX", (256, 256), None, None),
    "psf/psfgenerator_gibson_lanni.tif": ("ZYX", (8, 16, 16), 0.1, 0.25),
    "psf/pycudadecon_measured.tif": ("ZYX", (61, 128, 128), 0.1019, 0.1),
    "psf/sdeconv_gibson_lanni.tif": ("QYX", (18, 128, 128), None, None),
}


@pytest.mark.parametrize("name", FILES)
def test_a_real_file_is_read_and_survives_as_float32(data_dir, tmp_path, name, caplog):
    axes, shape, pixel, step = FILES[name]
    image = read(data_dir / name, companions=name != PARTIAL)
    assert not caplog.records
    assert (image.axes, image.shape) == (axes, shape)
    size = {a: d for a, d in {"Z": step, "Y": pixel, "X": pixel}.items() if d}
    assert image.voxel_size == pytest.approx(size, rel=3e-4)
    if name.endswith((".tif", ".lsm")):
        expected = tifffile.imread(data_dir / name, key=0 if name == PARTIAL else None)
        np.testing.assert_array_equal(image.pixels, expected)

    result = replace(image, pixels=image.pixels.astype(np.float32), notes=())
    write(tmp_path / "out.tif", result)
    back = read(tmp_path / "out.tif")
    extras = {k: v for k, v in result.extras.items() if k != "fits"}  # Only FITS holds its cards.
    assert replace(back.header, notes=()) == replace(result.header, extras=extras)
    np.testing.assert_array_equal(back.pixels, result.pixels, strict=True)


def test_an_incomplete_recording_is_refused(data_dir):
    with pytest.raises(MissingCompanionsError, match="Ch2_000001"):
        read(data_dir / PARTIAL)


def test_real_optics(data_dir):
    both = describe(data_dir / "microscopy/nucleus_confocal_widefield.tif").optics
    assert (both.na, both.immersion_index, both.excitation) == (1.2, 1.333, (0.405, 0.405))
    assert (*both.emission, both.pinhole) == pytest.approx((0.455, 0.455, 1.24), rel=1e-3)
    assert (both.modality, both.channel_modalities) == (None, ("confocal", "widefield"))

    six = describe(data_dir / "formats/imagej_cyx_8bit_six_channels.tif").optics
    assert six.emission == pytest.approx([0.448, 0.533, 0.597, 0.621, 0.671, 0.679], abs=5e-4)

    # Two channels are left of three, and the file does not say which.
    split = describe(data_dir / "formats/imagej_cyx_16bit_nuclei_golgi.tif")
    assert (split.optics.na, split.optics.emission, split.channel_names) == (0.75, (), ())

    lsm = describe(data_dir / "formats/zeiss_yx_16bit.lsm").optics
    assert (lsm.na, lsm.excitation, lsm.modality) == (1.3, (0.561,), "confocal")
    assert describe(data_dir / "formats/imagej_tyx_32bit_golgi.tif").time_step == 59.86


def test_lazy_pixels_equal_those_read_whole(data_dir):
    paths = sorted(
        path for path in data_dir.rglob("*.tif*") if len(images(path, companions=False)) == 1
    )
    assert paths
    for path in paths:
        whole, lazy = (read(path, companions=False, lazy=flag).pixels for flag in (False, True))
        assert np.array_equal(lazy, whole, equal_nan=True), path
