import numpy as np
import pytest

from opalg import (
    ADMM,
    Convolution,
    ForwardBackwardForward,
    Indicator,
    NonNegative,
    PoissonGaussianExact,
    PoissonGaussianNoise,
    PrimalDual,
    explain,
    hessian_schatten,
    solve,
)
from tests.solvers.reference import lopsided_kernel, scene


@pytest.mark.parametrize(("peak", "sigma"), [(3, 3), (12, 3), (30, 0.5), (1000, 5)])
def test_three_solvers_reach_one_minimum_with_their_defaults(peak, sigma):
    K = Convolution((20, 19), lopsided_kernel(2))
    y = PoissonGaussianNoise(sigma).sample(K @ (peak * scene(K.in_shape)), 0)
    prior = 0.15 / np.sqrt(peak / 2 + sigma**2) * hessian_schatten(y.shape)
    objective = PoissonGaussianExact(y, sigma) @ K + prior + Indicator(NonNegative())
    minimum = objective(solve(objective, tol=1e-8).x)
    for solver in (ADMM(), PrimalDual(), ForwardBackwardForward()):
        solution = solve(objective, solver)
        assert solution.converged
        assert objective(solution.x) == pytest.approx(minimum, rel=1e-3)
        if peak > 3:  # There the gradient's step would be too small to move.
            (line,) = (s for s in explain(objective, solver).splitlines() if "Exact" in s)
            assert "prox" in line
