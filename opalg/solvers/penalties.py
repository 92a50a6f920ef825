"""A penalty for each term of a splitting method: a first guess, and its adaptation.

Splitting methods converge at a rate set by ρ‖z - z*‖² + ‖λ - λ*‖² / ρ, for a term's argument z and
multiplier λ. The best ρ is the ratio of the two distances. How far z and λ moved lately stands in
for them, as in the primal weight of Applegate et al., "Practical large-scale linear programming
using primal-dual hybrid gradient". For a smooth term that ratio is its curvature.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from opalg._arrays import Array, detached, epsilon, namespace, scalar
from opalg._blas import norm
from opalg.solvers.problem import Summand

_SAMPLE = 20_000
_FIRST_UPDATE, _UPDATE_SPACING, _LAST_UPDATE = 3, 1.3, 20_000
_DAMPING, _LARGEST_CHANGE, _RANGE = 0.5, 10.0, 1e6
_C = dict(norm=1.0, con=0.01, bias=1.0, cbias=1.0, crange=1e3)


def first_guess(
    terms: Sequence[Summand], arguments: Sequence[Array], gains: Sequence[float], x: Array
) -> list[float]:
    """What each functional suggests at its first argument; ``gains`` are the squared norms."""
    level = _rms(x) or 1.0
    suggested = []
    for term, z, gain in zip(terms, arguments, gains, strict=True):
        penalty = term.f.suggest_penalty(max(_rms(z), 1e-3 * level * math.sqrt(gain)) or 1.0)
        suggested.append(
            penalty
            and penalty * scalar(term.weight) * (1 if term.f.best_fit() is not None else _C["norm"])
        )
    # The others follow the weakest of those. A constraint mostly binds at few entries.
    pull = min((p * g for p, g in zip(suggested, gains, strict=True) if p and g), default=1 / level)
    return [
        penalty or pull / (gain or 1.0) * (_C["con"] if _is_side_constraint(term) else 1.0)
        for term, penalty, gain in zip(terms, suggested, gains, strict=True)
    ]


def _is_side_constraint(term: Summand) -> bool:
    return term.f.is_constraint and term.f.best_fit() is None


def _rms(x: Array) -> float:
    return norm(x) / math.sqrt(math.prod(x.shape))


def next_update(iteration: int) -> float:
    """When to adapt next: ever more rarely, and in the end never, so that convergence holds."""
    if iteration >= _LAST_UPDATE:
        return math.inf
    return max(iteration + _FIRST_UPDATE, math.ceil(_UPDATE_SPACING * iteration))


def sample(x: Array) -> Array:
    """Evenly spread entries of ``x``, enough to tell how far it moves."""
    size = math.prod(x.shape)
    stride = max(size // _SAMPLE, 1)
    while math.gcd(stride, size) > 1:  # Else the sample would keep to a few columns.
        stride += 1
    return namespace(x).reshape(detached(x), (-1,))[::stride]


def adapted(
    penalty: float, first: float, before: Sequence[Array], now: Sequence[Array], term: Summand
) -> float:
    """The next penalty, from samples of (z, λ) at the last update and now."""
    moved_z, moved_multiplier = (norm(a - b) for a, b in zip(now, before, strict=True))
    noise = 30 * epsilon(now[0]) * (penalty * norm(now[0]) + norm(now[1]))
    if penalty * moved_z + moved_multiplier <= noise:
        return penalty
    bias = (
        _C["cbias"] if term.f.is_constraint else 1 if term.f.best_fit() is not None else _C["bias"]
    )
    change = (bias * (moved_multiplier + noise / 30) / (penalty * moved_z + noise / 30)) ** _DAMPING
    change = min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
    low = _C["crange"] if _is_side_constraint(term) else _RANGE
    return min(max(penalty * change, first / low), first * _RANGE)
