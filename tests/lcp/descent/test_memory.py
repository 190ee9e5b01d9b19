"""Warm-start states as earlier releases stored them."""

import numpy as np
from scipy.optimize import rosen, rosen_der

import slcp


def test_a_state_of_format_1_still_saves_work():
    first = slcp.solve(rosen, np.zeros(10), jac=rosen_der)
    memory = {name: part for name, part in first.state["memory"].items() if name != "objective"}
    state = {"method": "slcp", "memory": memory | {"format": 1}, "resume": None}

    def shifted(earlier):
        return slcp.solve(
            lambda x: rosen(x - 0.01),
            first.x,
            jac=lambda x: rosen_der(x - 0.01),
            warm_start=earlier,
        )

    old, new = shifted(slcp.Result(first, state=state)), shifted(first)
    assert old.success and old.njev == new.njev < shifted({"x": first.x}).njev
