"""Learning a controller's weights through the solver.

A controller brings a pendulum upright with limited torque, and weighs the angle and the speed
against effort. Given noisy records of its plans, which weights was it using? JAX differentiates the
plans by the weights, and a second solve fits them.

    pip install jax
    python examples/learn_weights.py [picture.png]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import slcp

STEPS, TICK, TORQUE = 30, 0.1, 1.5
STARTS = np.array([[0.9, 0.0], [-0.6, 1.2], [0.3, -1.2]])  # angle from upright, and speed
HIDDEN, GUESS, NOISE = np.array([8.0, 0.5]), np.array([0.5, 3.0]), 0.02


def cost(x, p):
    angles, speeds, torques = x.reshape(3, STEPS)
    weights, _ = p
    return weights[0] * angles @ angles + weights[1] * speeds @ speeds + torques @ torques


def motion(x, p):
    angles, speeds, torques = x.reshape(3, STEPS)
    _, start = p
    last_angles, last_speeds = jnp.append(start[0], angles[:-1]), jnp.append(start[1], speeds[:-1])
    return (
        angles - last_angles - TICK * speeds,
        speeds - last_speeds - TICK * (jnp.sin(last_angles) + torques),
    )


plan = slcp.differentiable(
    cost,
    np.zeros(3 * STEPS),
    bounds=[(None, None)] * (2 * STEPS) + [(-TORQUE, TORQUE)] * STEPS,
    constraints={"type": "eq", "fun": motion},
)


def torques(weights):
    """The plan from each start."""
    return jax.vmap(lambda start: plan((weights, start))[-STEPS:])(STARTS)


def draw(records, tried, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    times = TICK * np.arange(STEPS)
    before = left.plot(times, torques(tried[0]).T, ":", color="gray")
    seen = left.plot(times, records.T, ".", color="black", markersize=4)
    after = left.plot(times, torques(tried[-1]).T, color="C0")
    left.legend([seen[0], before[0], after[0]], ["recorded", "first guess", "learned"], ncols=3)
    left.set(xlabel="time", ylabel="torque", ylim=(-1.7, 2.2))
    right.semilogy(tried, label=["angle", "speed"])
    right.hlines(HIDDEN, 0, len(tried) - 1, "black", "dashed", linewidth=0.8, label="hidden")
    right.set(xlabel="iteration", ylabel="weight")
    right.legend()
    figure.savefig(path)


def main(picture=None):
    records = torques(HIDDEN) + NOISE * np.random.default_rng(0).normal(size=(len(STARTS), STEPS))
    tried = [GUESS]
    result = slcp.solve(
        lambda logs: jnp.sum((torques(jnp.exp(logs)) - records) ** 2),
        np.log(GUESS),
        jac="jax",
        bounds=(-5, 5),
        callback=lambda logs: tried.append(np.exp(logs)),
    )
    print(f"learned {np.exp(result.x).round(2)}, for the hidden {HIDDEN}")
    if picture:
        draw(records, np.array(tried), picture)
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
