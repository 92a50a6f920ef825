"""Give every doctest NumPy and opalg's public names, so that examples need no imports."""

import numpy as np
import pytest

import opalg


@pytest.fixture(autouse=True, scope="session")
def _doctest_names(doctest_namespace):
    public = {name: value for name, value in vars(opalg).items() if not name.startswith("_")}
    doctest_namespace.update(public, np=np, opalg=opalg)
