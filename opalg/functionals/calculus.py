"""Multiples, shifts and sums of functionals, with what carries over to them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from opalg._arrays import (
    Array,
    Shape,
    as_array,
    conj,
    finite,
    frozen,
    is_complex,
    is_numpy,
    like,
    real,
    require_broadcast,
    scalar,
    total,
    zeros,
)
from opalg.functionals.base import Functional, Prox, Term
from opalg.functionals.fused import Twin
from opalg.operators import LinearOperator


class Wrapper(Functional):
    """A functional made from one other, whose traits it has unless it says otherwise."""

    def __init__(self, f: Functional) -> None:
        self.f = f
        self.in_shape = f.in_shape
        self.is_elementwise, self.is_real_only = f.is_elementwise, f.is_real_only
        self.is_constraint = f.is_constraint

    @property
    def has_prox(self) -> bool:
        return self.f.has_prox

    @property
    def has_grad(self) -> bool:
        return self.f.has_grad

    def _check_shape(self, shape: Shape) -> None:
        self.f._check_shape(shape)

    def _prox(self, x: Array, step: Array) -> Array:
        return self._through(self.f.prox, x, step)

    def warm_prox(self) -> Prox:
        inner = self.f.warm_prox()
        return lambda x, step: self._through(inner, x, step)

    def _through(self, prox: Prox, x: Array, step: Array) -> Array:
        """This functional's prox, from the wrapped one's."""
        raise NotImplementedError


def scale(weight: Any, f: Functional) -> Functional:
    """``weight * f``, with nested weights merged."""
    if isinstance(weight, Functional | LinearOperator) or as_array(weight).shape != ():
        raise TypeError(
            f"* weights a functional by a number, not by {type(weight).__name__}; "
            "compose with @, as in f @ Diagonal(weights)"
        )
    if is_complex(as_array(weight)) or not 0 <= scalar(weight) < math.inf:
        raise ValueError(f"a weight must be finite and not negative, to stay convex; got {weight}")
    weight = (
        float(weight) if isinstance(weight, numbers.Real) or is_numpy(weight) else frozen(weight)
    )
    if scalar(weight) == 0:
        return Zero(f)
    return Scaled(weight * f.weight, f.f) if isinstance(f, Scaled) else Scaled(weight, f)


class Scaled(Wrapper):
    """:math:`w f` for :math:`w > 0`."""

    def __init__(self, weight: Array, f: Functional) -> None:
        super().__init__(f)
        self.weight = weight

    def __repr__(self) -> str:
        return f"{scalar(self.weight):g} * {self.f}"

    @property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return None if self.f.lipschitz is None else scalar(self.weight) * self.f.lipschitz

    def _weight(self, x: Array) -> Array:
        return self.weight if isinstance(self.weight, float) else like(self.weight, x)

    def _value(self, x: Array) -> Array:
        value = self.f.value(x)
        return self._weight(value) * value

    def _through(self, prox: Prox, x: Array, step: Array) -> Array:
        return prox(x, step * self._weight(x))

    def _grad(self, x: Array) -> Array:
        return self._weight(x) * self.f.grad(x)

    def _compose(self, A: LinearOperator) -> Functional:
        return self.weight * (self.f @ A)

    def _conjugate_value(self, y: Array) -> Array:
        value = self.f.conjugate.value(y / self._weight(y))
        return self._weight(value) * value

    def _conjugate_prox(self, y: Array, step: Array) -> Array:
        w = self._weight(y)
        return w * self.f.conjugate.prox(y / w, step / w)

    def _conjugate_grad(self) -> tuple[Callable[[Array], Array], float] | None:
        if (smooth := self.f._conjugate_grad()) is None:
            return None
        return lambda y: smooth[0](y / self._weight(y)), smooth[1] / scalar(self.weight)

    def split_terms(self) -> list[Term]:
        return [Term(self.weight * w, f, A) for w, f, A in self.f.split_terms()]

    def best_fit(self) -> Array | None:
        return self.f.best_fit()

    def suggest_penalty(self, size: float) -> float | None:
        penalty = self.f.suggest_penalty(size)
        return None if penalty is None else scalar(self.weight) * penalty

    def quadratic_weights(self) -> Array | None:
        weights = self.f.quadratic_weights()
        return None if weights is None else scalar(self.weight) * weights

    def project_domain(self, x: Array) -> Array:
        return self.f.project_domain(x)

    def _twin(self, shape: Shape, dtype: Any) -> Twin | None:
        twin = self.f._twin_of(shape, dtype)
        return twin and replace(twin, weight=scalar(self.weight) * twin.weight, value_loop=None)


class Zero(Functional):
    """:math:`0 f`, which is zero everywhere and leaves an objective's other terms alone."""

    lipschitz = 0.0
    is_elementwise = True

    def __init__(self, f: Functional) -> None:
        self.in_shape = f.in_shape

    def _value(self, x: Array) -> Array:
        return 0.0

    def _prox(self, x: Array, step: Array) -> Array:
        return x

    def _grad(self, x: Array) -> Array:
        return zeros(x.shape, x)

    def _conjugate_value(self, y: Array) -> Array:
        return math.inf if scalar(total(abs(y))) else 0.0

    def _conjugate_prox(self, y: Array, step: Array) -> Array:
        return zeros(y.shape, y)

    def split_terms(self) -> list[Term]:
        return []


class Shifted(Wrapper):
    r""":math:`x \mapsto f(x - c)`."""

    def __init__(self, f: Functional, c: Array) -> None:
        super().__init__(f)
        self.c = finite(c, "the shift")
        if f.in_shape is not None:
            self._check_shape(f.in_shape)

    def __repr__(self) -> str:
        return f"({self.f}).shift(c)" if " " in repr(self.f) else f"{self.f}.shift(c)"

    @property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return self.f.lipschitz

    def _check_shape(self, shape: Shape) -> None:
        super()._check_shape(shape)
        require_broadcast(self.c, shape, "the shift")

    def _value(self, x: Array) -> Array:
        return self.f.value(x - like(self.c, x))

    def _through(self, prox: Prox, x: Array, step: Array) -> Array:
        c = like(self.c, x)
        return c + prox(x - c, step)

    def _grad(self, x: Array) -> Array:
        return self.f.grad(x - like(self.c, x))

    def _conjugate_value(self, y: Array) -> Array:
        return self.f.conjugate.value(y) + total(real(conj(y) * like(self.c, y)))

    def _conjugate_prox(self, y: Array, step: Array) -> Array:
        return self.f.conjugate.prox(y - step * like(self.c, y), step)

    def _conjugate_grad(self) -> tuple[Callable[[Array], Array], float] | None:
        smooth = self.f._conjugate_grad()
        return None if smooth is None else (lambda y: smooth[0](y) + like(self.c, y), smooth[1])

    def split_terms(self) -> list[Term]:
        # f(A(x - c)) is f, shifted by Ac, at Ax.
        return [
            Term(w, f.shift(self.c if A is None else A(self.c + zeros(A.in_shape, self.c))), A)
            for w, f, A in self.f.split_terms()
        ]

    def best_fit(self) -> Array | None:
        fit = self.f.best_fit()
        return self.c if fit is None else fit + like(self.c, fit)

    def suggest_penalty(self, size: float) -> float | None:
        return self.f.suggest_penalty(size)

    def quadratic_weights(self) -> Array | None:
        return self.f.quadratic_weights()

    def project_domain(self, x: Array) -> Array:
        c = like(self.c, x)
        inside = self.f.project_domain(moved_x := x - c)
        return x if inside is moved_x else c + inside


class Sum(Functional):
    """:math:`f_1 + \\dots + f_n`.

    It has a prox if one term has, and each other is an isotropic quadratic or, beside an
    elementwise term, a box constraint.
    """

    def __init__(self, parts: Sequence[Functional]) -> None:
        self.parts: tuple[Functional, ...] = tuple(
            g for f in parts for g in (f.parts if isinstance(f, Sum) else (f,))
        )
        shapes = {f.in_shape: f for f in self.parts if f.in_shape is not None}
        if len(shapes) > 1:
            listed = ", ".join(f"{f} takes {shape}" for shape, f in shapes.items())
            raise ValueError(f"cannot add functionals of different shapes: {listed}")
        self.in_shape = next(iter(shapes), None)
        self.is_elementwise = all(f.is_elementwise for f in self.parts)
        self.is_real_only = any(f.is_real_only for f in self.parts)
        if self.in_shape is not None:
            self._check_shape(self.in_shape)

    def __repr__(self) -> str:
        return f"({' + '.join(map(repr, self.parts))})"

    def _check_shape(self, shape: Shape) -> None:
        for f in self.parts:
            f._check_shape(shape)

    @property
    def has_grad(self) -> bool:
        return all(f.has_grad for f in self.parts)

    @property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        constants = [f.lipschitz for f in self.parts]
        return None if None in constants else math.fsum(constants)  # type: ignore[arg-type]

    def _value(self, x: Array) -> Array:
        return sum(f.value(x) for f in self.parts)

    def _grad(self, x: Array) -> Array:
        return sum(f.grad(x) for f in self.parts)

    def _roles(self) -> tuple[list[Functional], list[Functional], list[Functional]]:
        """The isotropic quadratics, the boxes that may clip the result, and the other terms."""
        quadratics, boxes, others = [], [], []
        for f in self.parts:
            weights = f.quadratic_weights()
            if weights is not None and as_array(weights).ndim == 0:
                quadratics.append(f)
            elif self.is_elementwise and f.is_constraint:
                boxes.append(f)
            elif not isinstance(f, Zero):
                others.append(f)
        return quadratics, boxes, others

    @property
    def has_prox(self) -> bool:
        others = self._roles()[2]
        return len(others) <= 1 and all(f.has_prox for f in others)

    def _prox(self, x: Array, step: Array) -> Array:
        return self.warm_prox()(x, step)

    def warm_prox(self) -> Prox:
        quadratics, boxes, others = self._roles()
        proxes = [f.warm_prox() for f in others + boxes]
        curvature = math.fsum(scalar(f.quadratic_weights()) for f in quadratics)

        def prox(x: Array, step: Array) -> Array:
            # Completing the square merges the quadratics with ½‖z - x‖².
            step = step / (1 + step * curvature)
            x = x - step * sum(f.grad(x) for f in quadratics)
            for inner in proxes:
                x = inner(x, step)
            return x

        return prox

    def split_terms(self) -> list[Term]:
        return [term for f in self.parts for term in f.split_terms()]

    def project_domain(self, x: Array) -> Array:
        for f in self.parts:
            x = f.project_domain(x)
        return x
