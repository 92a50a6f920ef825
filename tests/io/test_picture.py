import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image
from scipy import ndimage

from opalg.io.picture import write_preview, write_side_by_side


def test_panels_appear_in_order_on_one_clipped_scale(tmp_path):
    left, right = np.zeros((2, 4, 40))
    left[0, :3], right[0, :3] = [102, 204, 306], [-50, 102, 9999]
    write_side_by_side(tmp_path / "p.png", {"a": left, "b": right}, white=510)
    with Image.open(tmp_path / "p.png") as picture:
        windows = sliding_window_view(np.asarray(picture), left.shape)

    def position(first_pixels):
        panel = np.zeros(left.shape)
        panel[0, :3] = first_pixels
        (found,) = np.argwhere((windows == panel).all(axis=(2, 3)))
        return found

    down, across = position([0, 51, 255]) - position([51, 102, 153])
    assert down == 0
    assert across >= 40


@pytest.mark.parametrize(
    ("panels", "white", "message"),
    [({}, 1, "2D"), ({"a": np.ones((2, 2, 2))}, 1, "2D"), ({"a": np.ones((2, 2))}, 0, "positive")],
)
def test_bad_panels_are_refused(tmp_path, panels, white, message):
    with pytest.raises(ValueError, match=message):
        write_side_by_side(tmp_path / "p.png", panels, white=white)
    assert not any(tmp_path.iterdir())


def test_a_ball_is_round_in_every_view_of_the_preview(tmp_path):
    spacing = (0.4, 0.1, 0.1)
    z, y, x = np.ogrid[:20, :60, :80]
    ball = (0.4 * (z - 7)) ** 2 + (0.1 * (y - 35)) ** 2 + (0.1 * (x - 30)) ** 2 < 2**2
    write_preview(tmp_path / "p.png", [("DAPI", 9.0 * ball, ball)], spacing=spacing)
    with Image.open(tmp_path / "p.png") as picture:
        white, _ = ndimage.label(np.asarray(picture) == 255)
    sizes = [white[box].shape for box in ndimage.find_objects(white)[1:]]
    discs = [size for size in sizes if min(size) > 50]
    # The widest axis, of 8 um, gets 480 pixels, and the ball measures 4 um.
    assert discs == [pytest.approx((240, 240), abs=25)] * 4


@pytest.mark.parametrize("value", [0, 1e30, np.nan])
def test_a_flat_or_masked_image_has_a_preview(tmp_path, value):
    write_preview(tmp_path / "p.png", [("a\nb", np.full((1, 900), value), np.ones((1, 900)))])
    with Image.open(tmp_path / "p.png") as picture:
        assert picture.width > 900


def test_a_preview_needs_one_shape(tmp_path):
    with pytest.raises(ValueError, match="one shape"):
        write_preview(tmp_path / "p.png", [("", np.ones((2, 2)), np.ones((2, 3)))])
