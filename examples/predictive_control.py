"""Model-predictive control: steer a Van der Pol oscillator along a moving target, in gusts.

Each tick plans 30 steps ahead, applies the first, and starts the next plan from this one.

    python examples/predictive_control.py [picture.png]
"""

import sys

import numpy as np
from scipy.optimize import Bounds

import slcp

HORIZON, STEP, TICKS = 30, 0.1, 120
# Each stage holds a force, and the position and speed that it leads to.
LIMITS = np.tile([1.0, np.inf, np.inf], HORIZON)
WEIGHTS = np.tile([0.01, 1.0, 0.01], HORIZON)


def advance(position, speed, force):
    return position + STEP * speed, speed + STEP * ((1 - position**2) * speed - position + force)


def target(tick):
    return 0.8 * np.sin(0.8 * STEP * tick)


def cost(x, wanted):
    return WEIGHTS @ (x - wanted) ** 2, 2 * WEIGHTS * (x - wanted)


def before(x, state):
    """The position and speed at the start of each stage."""
    return np.r_[state[0], x[1:-3:3]], np.r_[state[1], x[2:-3:3]]


def defects(x, state):
    return np.transpose(advance(*before(x, state), x[::3])) - x.reshape(HORIZON, 3)[:, 1:]


def defect_jacobian(x, state):
    position, speed = before(x, state)
    blocks = np.zeros((HORIZON, 2, HORIZON, 3))
    now = np.arange(HORIZON)
    blocks[now, :, now] = [[0, -1, 0], [STEP, 0, -1]]
    blocks[now[1:], 0, now[:-1], 1:] = 1, STEP
    blocks[now[1:], 1, now[:-1], 1] = -STEP * (2 * position * speed + 1)[1:]
    blocks[now[1:], 1, now[:-1], 2] = 1 + STEP * (1 - position**2)[1:]
    return blocks.reshape(2 * HORIZON, 3 * HORIZON)


def plan(state, tick, last):
    wanted = np.zeros(3 * HORIZON)
    wanted[1::3] = target(tick + 1 + np.arange(HORIZON))
    dynamics = {"type": "eq", "fun": defects, "jac": defect_jacobian, "args": (state,)}
    return slcp.solve(
        cost, np.zeros(3 * HORIZON), (wanted,), jac=True, bounds=Bounds(-LIMITS, LIMITS),
        constraints=dynamics, warm_start=last,
    )  # fmt: skip


def shifted(result):
    """The same plan, one stage later."""
    later = slcp.Result(result)
    for name, width in ("x", 3), ("bound_multipliers", 3), ("multipliers", 2):
        later[name] = np.r_[result[name][width:], result[name][-width:]]
    return later


def simulate(warm):
    """The plan of each tick."""
    gusts = np.random.default_rng(0).normal(0, 0.05, TICKS)
    state, plans = (1.5, 0.0), []
    for tick, gust in enumerate(gusts):
        plans.append(plan(state, tick, shifted(plans[-1]) if warm and plans else None))
        state = advance(*state, plans[-1].x[0] + gust)
    return plans


def draw(warm, cold, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 2.8), layout="constrained")
    motion, work = figure.subplots(1, 2)
    times = STEP * np.arange(1, TICKS + 1)
    motion.plot(times, target(times / STEP), "k:", label="target")
    motion.plot(times, [result.x[1] for result in warm], label="position")
    motion.step(times, [result.x[0] for result in warm], label="force")
    for plans, label in (cold, "cold start"), (warm, "warm start"):
        work.plot(times, [result.njev for result in plans], label=label)
    work.set(ylabel="gradients per plan", ylim=(0, None))
    for axes in motion, work:
        axes.set(xlabel="time")
        axes.legend()
    figure.savefig(path)


def main(picture=None):
    warm, cold = simulate(True), simulate(False)
    for plans, label in (cold, "cold"), (warm, "warm"):
        solved, gradients = sum(r.success for r in plans), sum(r.njev for r in plans)
        print(f"{label} starts: {solved} of {TICKS} plans solved, with {gradients} gradients")
    if picture:
        draw(warm, cold, picture)
    return warm, cold


if __name__ == "__main__":
    main(*sys.argv[1:])
