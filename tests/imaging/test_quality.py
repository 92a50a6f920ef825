"""The quick cases of benchmarks/quality.py, on real images."""

import pytest

from benchmarks import quality
from benchmarks.common import best_weight


@pytest.mark.parametrize("file", quality.PUBLISHED)
def test_poisson_deblurring_reaches_the_published_table(data_dir, file):
    assert quality.published_table(data_dir, file).figure >= quality.PUBLISHED[file] - 0.15


@pytest.mark.parametrize("name", quality.PHOTOGRAPHS)
def test_shaken_photographs_are_restored(data_dir, name):
    assert quality.shaken_photograph(data_dir, name).figure >= 33.5


@pytest.mark.parametrize("start", [0.25, 2, 4, 8, 64])
def test_the_weight_search_finds_a_peak_from_either_side(start):
    assert best_weight(lambda w: w, lambda w: -abs(w - 4), start, factor=2).weight == 4
