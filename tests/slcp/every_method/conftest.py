"""The tests in this folder hold for every method: each calls it through the `solve` fixture."""

import functools

import pytest

import slcp

METHODS = ["slcp"]


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture
def solve(method):
    return functools.partial(slcp.solve, method=method)
