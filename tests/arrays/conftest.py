"""Fixtures that run a test on each array library, and skip those that are not installed."""

import pytest

from tests.arrays.libraries import LIBRARIES


@pytest.fixture
def library(request):
    found = LIBRARIES[request.param]()
    with found.context():
        yield found
