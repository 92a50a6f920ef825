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
_DAMPING, _LARGEST_CHANGE, _RANGE = 0.7, 10.0, 1e12

# A constraint beside the data binds at few entries, so it starts weak. Its z also moves where it
# does not bind, so it needs more than the plain ratio, and a floor for when it starts to bind.
_CONSTRAINT_START, _CONSTRAINT_BIAS, _CONSTRAINT_FLOOR = 0.01, 3.0, 1e-3


def first_guess(
    terms: Sequence[Summand], arguments: Sequence[Array], gains: Sequence[float], x: Array
) -> list[float]:
    """What each functional suggests at its first argument; ``gains`` are the squared norms."""
    level = _rms(x) or 1.0
    suggested = []
    for term, z, gain in zip(terms, arguments, gains, strict=True):
        penalty = term.f.suggest_penalty(max(_rms(z), 1e-3 * level * math.sqrt(gain)) or 1.0)
        suggested.append(penalty and penalty * scalar(term.weight))
    # Terms that suggest nothing pull on x as hard as the weakest of the others.
    pull = min((p * g for p, g in zip(suggested, gains, strict=True) if p and g), default=1 / level)
    return [
        penalty or pull / (gain or 1.0) * (_CONSTRAINT_START if _is_side_constraint(term) else 1.0)
        for term, penalty, gain in zip(terms, suggested, gains, strict=True)
    ]


def _is_side_constraint(term: Summand) -> bool:
    return term.f.is_constraint and not term.is_data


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
    term: Summand, penalty: float, first: float, before: Sequence[Array], now: Sequence[Array]
) -> float:
    """The next penalty, from samples of (z, λ) at the last update and now."""
    moved_z, moved_multiplier = (norm(a - b) for a, b in zip(now, before, strict=True))
    noise = epsilon(now[0]) * (penalty * norm(now[0]) + norm(now[1]))
    if penalty * moved_z + moved_multiplier <= 30 * noise:
        return penalty
    ratio = (moved_multiplier + noise) / (penalty * moved_z + noise)
    change = (ratio * (_CONSTRAINT_BIAS if term.f.is_constraint else 1.0)) ** _DAMPING
    change = min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
    floor = first * (_CONSTRAINT_FLOOR if _is_side_constraint(term) else 1 / _RANGE)
    return min(max(penalty * change, floor), first * _RANGE)


def settled(before: Sequence[float], after: Sequence[float]) -> bool:
    """Whether no penalty is still falling as fast as it may: one far too large stalls a run."""
    return all(new > 1.01 * old / _LARGEST_CHANGE for old, new in zip(before, after, strict=True))
