"""The point that a solver starts from when the user gives none."""

from __future__ import annotations

from opalg._arrays import Array, is_complex, largest, like, namespace, scalar, total, zeros
from opalg._blas import dot
from opalg.solvers.problem import PlacedTerm, Problem


def back_projection(problem: Problem) -> Array:
    """The data carried back through the adjoints of their operators.

    Blurs, masks and projections average, so their back-projection divided by that of a flat
    image is a smooth image on the right scale. For other operators the best multiple is taken.
    """
    terms = [term for term in problem.terms if term.is_data]
    x = problem.zeros()
    if not terms:
        return x
    xp = namespace(x)
    data = [like(t.f.best_fit(), x) + zeros(t.A.out_shape, x) for t in terms]
    back = _adjoint_sum(terms, data)
    flat = _adjoint_sum(terms, [term.A(x + 1) for term in terms])
    if is_complex(x) or not scalar(xp.min(flat)) > -1e-3 * largest(flat):
        image = sum(dot(y, y) for y in (term.A(back) for term in terms))
        return back * like(dot(back, back) / (image if scalar(image) else 1.0), x) + x
    # Where the data say next to nothing, the mean takes over; another unknown starts at zero.
    faint, mean = 1e-4 * largest(flat), total(back) / total(flat)
    seen = flat > faint
    return xp.where(
        seen, back / xp.where(seen, flat, x + 1), like(0 * mean if problem.layout else mean, x)
    )


def _adjoint_sum(terms: list[PlacedTerm], arrays: list[Array]) -> Array:
    result = None
    for term, y in zip(terms, arrays, strict=True):
        result = term.adjoint(y, result)
    return result
