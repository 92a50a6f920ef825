"""The array libraries under test, behind one interface."""

import contextlib
import os

import array_api_compat
import numpy as np
import pytest
from numpy.testing import assert_allclose

from opalg._arrays import to_numpy


class Library:
    """Moves NumPy arrays to a library, and compares what comes back."""

    dtype = np.float64

    def context(self):
        return contextlib.nullcontext()

    def array(self, x):
        x = np.asarray(x)
        if x.dtype.kind in "fc":
            x = x.astype(np.result_type(self.dtype, np.complex64 if x.dtype.kind == "c" else "f"))
        return self.convert(x)

    def check(self, result, expected, slack=300):
        """The result has this library's type, precision and device, and NumPy's values."""
        model = self.array(expected)
        assert (type(result), result.dtype) == (type(model), model.dtype)
        assert array_api_compat.device(result) == array_api_compat.device(model)
        tolerance = slack * np.finfo(self.dtype).eps * max(np.abs(expected).max(), 1)
        assert_allclose(to_numpy(result), expected, rtol=0, atol=tolerance)


class Strict(Library):
    """On a device of its own, whose arrays neither mix with others nor turn into NumPy's."""

    def __init__(self, device, dtype):
        self.xp = pytest.importorskip("array_api_strict")
        self.device, self.dtype = self.xp.Device(device), dtype

    def convert(self, x):
        return self.xp.asarray(x, device=self.device)


class Torch(Library):
    def __init__(self, dtype):
        self.torch, self.dtype = pytest.importorskip("torch"), dtype

    def convert(self, x):
        return self.torch.tensor(x)

    def gradients(self, loss, *values):
        leaves = [self.array(value).requires_grad_() for value in values]
        return self.torch.autograd.grad(loss(*leaves), leaves, materialize_grads=True)


class Jax(Library):
    def __init__(self, dtype):
        self.jax, self.dtype = pytest.importorskip("jax"), dtype

    def context(self):
        return self.jax.enable_x64(self.dtype == np.float64)

    def convert(self, x):
        return self.jax.numpy.asarray(x)

    def gradients(self, loss, *values):
        return self.jax.grad(loss, range(len(values)))(*map(self.array, values))


LIBRARIES = {
    "strict64": lambda: Strict("device1", np.float64),
    "strict32": lambda: Strict("no_float64", np.float32),
    "torch64": lambda: Torch(np.float64),
    "torch32": lambda: Torch(np.float32),
    "jax64": lambda: Jax(np.float64),
    "jax32": lambda: Jax(np.float32),
}
AUTOGRAD = ("torch64", "jax64")


def on(cases=None, *, libraries=LIBRARIES, jax64=(), jax32=()):
    """Run a test on each library, and on each ``case`` of a dictionary.

    JAX compiles each primitive for each shape, so it gets only the cases named for it, unless the
    environment variable ``OPALG_TEST_EFFORT`` is above 1.
    """
    if cases is None:
        return pytest.mark.parametrize("library", libraries, indirect=True)
    few = (
        {"jax64": jax64, "jax32": jax32} if int(os.environ.get("OPALG_TEST_EFFORT", 1)) < 2 else {}
    )
    assert {*jax64, *jax32} <= set(cases)
    pairs = [
        pytest.param(library, cases[name], id=f"{library}-{name}")
        for library in libraries
        for name in few.get(library, cases)
    ]
    return pytest.mark.parametrize(("library", "case"), pairs, indirect=["library"])
