"""A penalty for each term of a splitting method: a first guess, and its adaptation.

Splitting methods converge at a rate set by ρ‖z - z*‖² + ‖λ - λ*‖² / ρ, for a term's argument z and
multiplier λ. The best ρ is the ratio of the two distances. How far z and λ moved lately stands in
for them, as in the primal weight of Applegate et al., "Practical large-scale linear programming
using primal-dual hybrid gradient". For a smooth term that ratio is its curvature.

The ratio feeds on itself: under a penalty that is too large, z crawls and λ rushes, which asks for
a larger one still. The run then stalls with blurred edges. So the estimate errs low at first.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from opalg._arrays import Array, constant, detached, epsilon, namespace, positive, scalar
from opalg._blas import norm
from opalg.solvers.problem import Summand

# The constants come from a search over 50 problems, which the "penalties" benchmark mostly shares.
_SAMPLE = 10_000
_FIRST_UPDATE, _UPDATE_SPACING, _LAST_UPDATE = 3, 1.16, 20_000
_RISE_DAMPING, _FALL_DAMPING = 0.43, 0.57
_LEAST_CHANGE, _LARGEST_CHANGE, _RANGE = 1.1, 10.0, 1e12
# The weakest term sets the pace, and every first guess goes this part of the way down to it.
_LEVELING, _PRIOR_START = 0.5, 0.7
# Movement is measured from a mean of the earlier samples, in which the older ones keep this share.
_MEMORY = 0.25
# For a prior, the ratio of the sizes of λ and z has this part in the estimate, and steadies it.
_SIZE_SHARE = 0.25
# Where a norm is flat or a constraint does not bind, z moves and λ does not, so the plain ratio
# is too low. It is lower still beside a term that the linear step minimizes exactly.
_BIAS, _UNSPLIT_BIAS = 1.5, 1.4
# The bias has that value at this iteration, and grows like a power of it; a prior's has a limit.
_RIPE, _DATA_GROWTH, _PRIOR_GROWTH, _MOST_GROWTH = 30, 0.13, 0.5, 2.0
# A constraint beside the data binds at few entries, so it starts weak. It needs a floor for when
# it starts to bind.
_CONSTRAINT_START, _CONSTRAINT_FLOOR = 0.06, 1e-3


def first_guess(
    terms: Sequence[Summand], arguments: Iterable[Array], gains: Sequence[float], x: Array
) -> list[float]:
    """What each functional suggests at its first argument; ``gains`` are the squared norms."""
    level = _rms(x) or 1.0
    suggested = []
    for term, z, gain in zip(terms, arguments, gains, strict=True):
        penalty = term.f.suggest_penalty(max(_rms(z), 1e-3 * level * math.sqrt(gain)) or 1.0)
        suggested.append(penalty and penalty * scalar(term.weight))
    # Terms that suggest nothing pull on x as hard as the weakest of the others.
    pull = min((p * g for p, g in zip(suggested, gains, strict=True) if p and g), default=1 / level)
    guesses = []
    for term, penalty, gain in zip(terms, suggested, gains, strict=True):
        weakest = pull / (gain or 1.0)
        if penalty:
            leveled = penalty * min(weakest / penalty, 1.0) ** _LEVELING
            guesses.append(leveled * (1.0 if term.is_data else _PRIOR_START))
        else:
            guesses.append(weakest * (_CONSTRAINT_START if _is_side_constraint(term) else 1.0))
    return guesses


def _is_side_constraint(term: Summand) -> bool:
    return term.f.is_constraint and not term.is_data


def _rms(x: Array) -> float:
    return norm(x) / math.sqrt(math.prod(x.shape))


def sample(x: Array) -> Array:
    """Evenly spread entries of ``x``, scaled so that their norm stands for the whole."""
    size = math.prod(x.shape)
    stride = max(size // _SAMPLE, 1)
    while math.gcd(stride, size) > 1:  # Else the sample would keep to a few columns.
        stride += 1
    return namespace(x).reshape(detached(x), (-1,))[::stride] * math.sqrt(stride)


def as_setting(
    value: float | Sequence[float] | None, name: str
) -> float | tuple[float, ...] | None:
    """A user's fixed value, for all terms or for each, checked."""
    if value is None:
        return None
    values = tuple(positive(entry, name) for entry in np.ravel(constant(value, name)))
    return values if np.ndim(value) else values[0]


@dataclass
class Adaptation:
    """Adapts penalties ever more rarely, and in the end never, so that convergence holds."""

    first: list[float]
    iteration: int = 0
    next_update: float = 1
    samples: list[list[Array]] | None = None
    settled: bool = True  # No penalty falls as fast as it may; one far too large stalls a run.

    def restarted(self, ratios: Sequence[float]) -> Adaptation:
        """The adaptation for a changed problem, whose weights have grown by ``ratios``."""
        return Adaptation([rho * ratio for rho, ratio in zip(self.first, ratios, strict=True)])

    def tick(self) -> bool:
        """Count an iteration, and tell whether an update is due after it."""
        self.iteration += 1
        return self.next_update <= self.iteration < _LAST_UPDATE

    def update(
        self, terms: Sequence[Summand], old: Sequence[float], samples: list[list[Array]]
    ) -> list[float]:
        """The next penalties, from a :func:`sample` of each term's z and λ."""
        new, bias = list(old), _BIAS * (1.0 if all(samples) else _UNSPLIT_BIAS)
        maturity = (self.iteration + _FIRST_UPDATE) / (_RIPE + _FIRST_UPDATE)
        for i, before in enumerate(self.samples or ()):
            if not before:  # The term is not split.
                continue
            wanted = old[i] * _change(terms[i], old[i], before, samples[i], bias, maturity)
            new[i] = min(max(wanted, _floor(terms[i]) * self.first[i]), _RANGE * self.first[i])
        self.samples = [
            [a + _MEMORY * (b - a) for a, b in zip(now, before, strict=True)]
            for now, before in zip(samples, self.samples or samples, strict=True)
        ]
        self.settled = all(b > 1.01 * a / _LARGEST_CHANGE for a, b in zip(old, new, strict=True))
        self.next_update = max(self.iteration + _FIRST_UPDATE, _UPDATE_SPACING * self.iteration)
        return new


def _floor(term: Summand) -> float:
    """How far below its first guess a penalty may fall."""
    if not term.f.has_exact_prox:  # Its error would pass for movement of z, and grow with the step.
        return 1.0
    return _CONSTRAINT_FLOOR if _is_side_constraint(term) else 1 / _RANGE


def _change(
    term: Summand,
    penalty: float,
    before: Sequence[Array],
    now: Sequence[Array],
    bias: float,
    maturity: float,
) -> float:
    """The factor for one term's penalty."""
    size_z, size_multiplier = map(norm, now)
    moved_z, moved_multiplier = (norm(a - b) for a, b in zip(now, before, strict=True))
    noise = epsilon(now[0]) * (penalty * size_z + size_multiplier)
    if penalty * moved_z + moved_multiplier <= 30 * noise:
        return 1.0
    ratio = (moved_multiplier + noise) / (penalty * moved_z + noise)
    if term.is_data and not term.f.is_constraint:
        ratio *= maturity**_DATA_GROWTH
    elif not _is_side_constraint(term):
        sizes = (size_multiplier + noise) / (penalty * size_z + noise)
        ratio *= (sizes / ratio) ** _SIZE_SHARE * min(maturity**_PRIOR_GROWTH, _MOST_GROWTH)
    change = (bias * ratio) ** (_RISE_DAMPING if bias * ratio > 1 else _FALL_DAMPING)
    if 1 / _LEAST_CHANGE < change < _LEAST_CHANGE:  # It would not repay the passes that it takes.
        return 1.0
    return float(min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE))
