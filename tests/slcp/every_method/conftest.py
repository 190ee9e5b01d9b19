"""The tests in this folder hold for every method: each calls it through the `solve` fixture."""

import functools

import pytest

import slcp

METHODS = ["slcp", "slcp-ritz", "ipm", "ipm-reduced", "ipm-tr", "ipm-cg", "ipm-direct"]


# What a method is known not to do, by the end of the test's name, and why.
EXCEPTIONS = {
    "large_null_space[ipm-reduced]": "it refuses a large null space",
}


@pytest.fixture(params=METHODS)
def method(request):
    for ending, reason in EXCEPTIONS.items():
        if request.node.name.endswith(ending):
            request.applymarker(pytest.mark.xfail(reason=reason))
    return request.param


@pytest.fixture
def solve(method):
    return functools.partial(slcp.solve, method=method)
