"""A denoiser in the place of a prox."""

from __future__ import annotations

from collections.abc import Callable

from opalg._arrays import Array, copy, scalar
from opalg.functionals.base import Functional


class Denoiser(Functional):
    r"""A plug-and-play prior: any denoiser stands for the prox of a functional that is never known.

    .. math:: \operatorname{prox}(x, t) = D(x, \sqrt t)

    With ``SquaredL2(y) @ K + sigma**2 * Denoiser(D)``, :class:`ADMM` calls ``D`` with that
    ``sigma``, and so does :class:`FISTA` if ``K`` has norm 1. Multiply the data term by a factor
    to trust the data more; ``sigma`` is then divided by its root. There is no value to minimize,
    so a run ends at a fixed point, which a denoiser need not have. See Venkatakrishnan, Bouman and
    Wohlberg, "Plug-and-play priors for model based reconstruction" (2013).

    Parameters
    ----------
    function : callable
        ``function(x, sigma)`` removes white noise of standard deviation ``sigma`` from ``x``, which
        is an array of the unknown's library.

    See Also
    --------
    PatchFilter

    Examples
    --------
    >>> shrink = Denoiser(lambda x, sigma: x / (1 + sigma**2))
    >>> solve(SquaredL2(np.array([2.0, 4.0])) + shrink).x.round(2)
    array([1., 2.])
    """

    is_convex = has_value = has_exact_prox = False

    def __init__(self, function: Callable[[Array, float], Array]) -> None:
        if not callable(function):
            raise TypeError(f"Denoiser takes a function of (x, sigma), got {function!r}")
        self.function = function

    def _value(self, x: Array) -> Array:
        raise TypeError("a Denoiser has no value; evaluate the objective's other terms")

    def _prox(self, x: Array, step: Array) -> Array:
        if (z := self.function(copy(x), scalar(step) ** 0.5)) is None:
            raise TypeError("the function of a Denoiser must return the denoised array")
        return z

    def project_domain(self, x: Array) -> Array:
        return x
