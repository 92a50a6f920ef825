import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from opalg.io import write_side_by_side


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
