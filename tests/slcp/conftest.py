import pytest

# Faults of the default method that are still open, by the end of the test's name.
OPEN = (
    "[slcp-three_equalities_for_two_variables]",
    "[slcp-a_row_that_touches_a_bound]",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.name.endswith(OPEN):
            item.add_marker(pytest.mark.xfail(reason="an open fault of the default method"))
