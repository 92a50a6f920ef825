"""The quick cases of the quality benchmarks, on real images."""

import pytest

from benchmarks import quality
from benchmarks.common import Cache, best_weight, reversed_pairs
from benchmarks.tables import poisson


@pytest.mark.parametrize("image", ["Peppers", "Face", "Hill"])
def test_poisson_deblurring_reaches_the_published_table(data_dir, image):
    case = image, "Gaussian", 25
    assert poisson.cell(data_dir, *case, "HS₁")[0] >= poisson.TABLE_I[case][-1] - 0.15


@pytest.mark.parametrize("name", quality.PHOTOGRAPHS)
def test_shaken_photographs_are_restored(data_dir, name):
    assert quality.shaken_photograph(data_dir, name).figure >= 33.5


@pytest.mark.parametrize("name", quality.PHOTOGRAPHS)
def test_shaken_photographs_need_no_argument_but_the_psf(data_dir, name):
    assert quality.untuned_photograph(data_dir, name).figure >= 32


@pytest.mark.parametrize("start", [0.25, 2, 4, 8, 64])
def test_the_weight_search_finds_a_peak_from_either_side(start):
    assert best_weight(lambda w: w, lambda w: -abs(w - 4), start, factor=2).weight == 4


def test_a_cached_cell_is_computed_once_across_runs(tmp_path):
    calls = []

    def double(data, n):
        calls.append(n)
        return 2 * n

    for cache in (Cache(), Cache()):
        cache.open(tmp_path / "cells")
        assert [cache(double)(tmp_path, n) for n in (1, 2, 1)] == [2, 4, 2]
    assert calls == [1, 2]


def test_a_ranking_binds_only_pairs_that_all_published_rows_separate():
    assert reversed_pairs("abc", (3, 2, 1), (1, 2, 2.05)) == ["b over a", "c over a"]
    assert reversed_pairs("abc", (3, 2, 1), (1, 2, 2.05), (2, 1, 3)) == ["c over a"]
