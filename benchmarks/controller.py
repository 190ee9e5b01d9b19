"""A tick of model predictive control through CasADi: slcp beside Ipopt, fatrop and `sqpmethod`.

    python benchmarks/controller.py [STAGES]

A cart balances a pole from a tilt, with its force at a limit at first, and is pushed at random.
Every solver gets the same states, and starts from its own last plan, shifted, and its multipliers.
Solvers take turns, and each tick counts with its least CPU time over the repeats.
"""

import sys
import time

import casadi
import numpy as np

from slcp.compat.casadi import nlpsol

STEP, FORCE, TICKS, REPEATS, TOLERANCE = 0.05, 10.0, 100, 25, 1e-6
WIDTH = 5  # four states and the force


def rates(state, force, cart=1.0, pole=0.3, length=0.5, gravity=9.81):
    _, angle, speed, spin = casadi.vertsplit(state)
    sine, cosine = casadi.sin(angle), casadi.cos(angle)
    push = force + pole * sine * (length * spin**2 - gravity * cosine)
    gain = push / (cart + pole * sine**2)
    return casadi.vertcat(speed, spin, gain, (gravity * sine - gain * cosine) / length)


def advance(state, force):
    k1 = rates(state, force)
    k2 = rates(state + STEP / 2 * k1, force)
    k3 = rates(state + STEP / 2 * k2, force)
    return state + STEP / 6 * (k1 + 2 * k2 + 2 * k3 + rates(state + STEP * k3, force))


def model(stages):
    """In the order that fatrop needs."""
    x, now = casadi.SX.sym("x", WIDTH * stages + 4), casadi.SX.sym("now", 4)
    weights, cost, rows = casadi.DM([2, 10, 0.1, 0.1]), 0, []
    for k in range(0, WIDTH * stages, WIDTH):
        state, force = x[k : k + 4], x[k + 4]
        cost += casadi.dot(weights, state**2) + 0.01 * force**2
        rows += [x[k + WIDTH : k + WIDTH + 4] - advance(state, force)] + [state - now] * (k == 0)
    cost += 10 * casadi.dot(weights, x[-4:] ** 2)
    return {"x": x, "p": now, "f": cost, "g": casadi.vertcat(*rows)}


def makers(nlp):
    quiet = {"print_time": False}
    ipopt = {
        "print_level": 0, "sb": "yes", "tol": TOLERANCE, "warm_start_init_point": "yes",
        "mu_init": 1e-4, "warm_start_bound_push": 1e-6, "warm_start_mult_bound_push": 1e-6,
    }  # fmt: skip
    stages = quiet | {"structure_detection": "auto", "equality": [True] * nlp["g"].numel()}
    fatrop = {"print_level": 0, "tol": TOLERANCE}
    silent = {"print_header": False, "print_iter": False, "print_info": False}
    sqp = {
        "qpsol": "qrqp", "qpsol_options": silent | {"error_on_fail": False}, "print_header": False,
        "print_iteration": False, "print_status": False, "tol_pr": TOLERANCE, "tol_du": TOLERANCE,
    }  # fmt: skip
    return {
        "slcp": nlpsol("plan", nlp),
        "Ipopt": casadi.nlpsol("plan", "ipopt", nlp, quiet | {"ipopt": ipopt}),
        "fatrop": casadi.nlpsol("plan", "fatrop", nlp, stages | {"fatrop": fatrop}),
        "fatrop, small mu_init": casadi.nlpsol(
            "plan", "fatrop", nlp, stages | {"fatrop": fatrop | {"mu_init": 1e-4}}
        ),
        "sqpmethod": casadi.nlpsol("plan", "sqpmethod", nlp, quiet | sqp),
    }


def control(solver, stages, states=None):
    """The seconds, cost, success and state of each tick. Given no states, it drives the cart."""
    limit = np.r_[np.tile([np.inf] * 4 + [FORCE], stages), [np.inf] * 4]
    fixed = {"lbx": casadi.DM(-limit), "ubx": casadi.DM(limit), "lbg": 0, "ubg": 0}
    state, start, record = np.array([0.0, 0.4, 0.0, 0.0]), {"x0": np.zeros(limit.size)}, []
    pushes = np.random.default_rng(0).normal(size=(TICKS, 4)) * [0, 0, 0.02, 0.05]
    for tick in range(TICKS):
        state = state if states is None else states[tick]
        began = time.process_time()
        found = solver(p=state, **start, **fixed)
        plan = found["x"].full().ravel()
        seconds = time.process_time() - began
        record.append((seconds, float(found["f"]), solver.stats()["success"], state))
        start = {"x0": np.r_[plan[WIDTH:], plan[-WIDTH:]]}
        if isinstance(solver, casadi.Function):  # slcp keeps its multipliers by itself
            start |= {"lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        state = plan[WIDTH : WIDTH + 4] + pushes[tick]
    return record


def main(stages=30):
    solvers = makers(model(stages))
    reference = control(solvers["Ipopt"], stages)
    costs, states = np.array([row[1] for row in reference]), [row[3] for row in reference]
    runs = {name: [] for name in solvers}
    for _ in range(REPEATS):
        for name, solver in solvers.items():
            runs[name].append([row[:3] for row in control(solver, stages, states)])
    ticks = {name: np.array(run)[:, 1:, 0].min(axis=0) for name, run in runs.items()}
    print("solver                  mean ms  median  longest  mean ÷ slcp's  solved")
    for name, seconds in ticks.items():
        _, found, success = np.array(runs[name][0]).T
        solved = np.count_nonzero(success * np.isclose(found, costs, 1e-4, 1e-6))
        mean, median, longest = 1e3 * seconds.mean(), 1e3 * np.median(seconds), 1e3 * seconds.max()
        ratio = seconds.mean() / ticks["slcp"].mean()
        print(f"{name:22}{mean:9.2f}{median:8.2f}{longest:9.2f}{ratio:15.2f}{solved:8}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
