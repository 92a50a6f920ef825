import numpy as np
import pytest

from opalg import Grid, hessian_schatten, tikhonov, total_variation

CASES = [((7,), (2.0,)), ((5, 6), (1.0, 1.0)), ((3, 4, 5), (2.5, 1.0, 0.5))]


def gradient(x, spacing):
    """Forward differences, of which the last is zero."""
    return [np.diff(x, axis=k, append=x.take([-1], k)) / h for k, h in enumerate(spacing)]


@pytest.mark.parametrize(("shape", "spacing"), CASES)
def test_first_order_priors_match_their_formulas(shape, spacing):
    x, grid = np.random.default_rng(0).normal(size=shape), Grid(shape, spacing=spacing)
    squares = np.sum(np.square(gradient(x, spacing)), axis=0)
    assert total_variation(grid)(x) == pytest.approx(np.sqrt(squares).sum())
    assert tikhonov(grid)(x) == pytest.approx(squares.sum() / 2)


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize(("shape", "spacing"), CASES)
def test_hessian_prior_sums_norms_of_eigenvalues(shape, spacing, p):
    x = np.random.default_rng(0).normal(size=shape)
    mirrored = np.pad(x, (0, 2), "symmetric")
    rows = [gradient(slope, spacing) for slope in gradient(mirrored, spacing)]
    matrices = np.moveaxis(rows, (0, 1), (-2, -1))[tuple(map(slice, shape))]
    expected = np.linalg.norm(np.linalg.eigvalsh(matrices), p, axis=-1).sum()
    assert hessian_schatten(Grid(shape, spacing=spacing), p)(x) == pytest.approx(expected)


@pytest.mark.parametrize("prior", [hessian_schatten, total_variation, tikhonov])
def test_other_axes_than_the_grids_are_not_coupled(prior):
    x = np.random.default_rng(0).normal(size=(3, 5, 6))
    planes = sum(prior((5, 6))(plane) for plane in x)
    assert prior(Grid(x.shape, axes=(1, 2)))(x) == pytest.approx(planes)


@pytest.mark.parametrize("spacing", [(1, 2, 3), (1, 0), np.nan])
def test_a_grid_refuses_a_bad_spacing(spacing):
    with pytest.raises(ValueError, match="spacing"):
        Grid((4, 4), spacing=spacing)
