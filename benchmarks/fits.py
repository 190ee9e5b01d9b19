"""`slcp.least_squares` beside SciPy's, both with their defaults, on noisy data from known curves.

The cost of a fit is its calls of `fun` and `jac`, or with --differences all its calls of `fun`.
Most curves, and the sizes of their parameters, follow NIST's reference problems.
"""

import argparse
import time
import warnings

import numpy as np
from numpy import cos, exp, geomspace, linspace
from scipy import optimize

import slcp


def rational(b, t):
    return np.polyval(b[3::-1], t) / (1 + t * np.polyval(b[:3:-1], t))


def decays(b, t):
    return sum(size * exp(-rate * t) for size, rate in b.reshape(-1, 2))


def peaks(b, t):
    return sum(size * exp(-(((t - at) / width) ** 2)) for size, at, width in b.reshape(-1, 3))


def repeated(*columns):
    return np.column_stack(np.broadcast_arrays(*columns)).ravel()


CURVES = {  # the curve, its abscissae, the true parameters, a start, and the relative noise
    "saturation": (lambda b, t: b[0] * (1 - exp(-b[1] * t)), linspace(77, 790, 14),
                   [239, 5.5e-4], [500, 1e-4], 1e-3),
    "thermistor": (lambda b, t: b[0] * exp(b[1] / (t + b[2])), linspace(50, 125, 16),
                   [5.6e-3, 6181, 345], [0.02, 4000, 250], 7e-5),
    "power": (lambda b, t: b[0] * (b[1] + t) ** (-1 / b[2]), linspace(7.4, 12.3, 154),
              [-2523, 46.7, 0.932], [-2000, 50, 0.8], 5e-5),
    "growth": (lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)) ** (1 / b[3]), linspace(1, 15, 15),
               [700, 5.28, 0.76, 1.28], [100, 10, 1, 1], 3e-2),
    "dose": (lambda b, t: b[0] + b[1] / (1 + (b[2] / t) ** b[3]), geomspace(1e-3, 1e2, 24),
             [5, 90, 0.3, 1.4], [1, 50, 1, 1], 4e-2),
    "ringing": (lambda b, t: b[0] * exp(-b[1] * t) * cos(b[2] * t + b[3]), linspace(0, 6, 80),
                [3, 0.5, 4, 0.6], [1, 1, 3.6, 0.1], 0.1),
    "decays": (decays, linspace(0, 1.15, 24),
               [0.095, 1, 0.86, 3, 1.56, 5], [0.5, 0.7, 3.6, 4.2, 4, 6.3], 1e-5),
    "rational": (rational, linspace(-3, 2.2, 37), [1288, 1491, 583, 75.4, 0.966, 0.398, 0.0497],
                 [1000, 1000, 400, 40, 0.7, 0.3, 0.03], 1e-2),
    "peaks": (peaks, linspace(-3, 4, 140), repeated([4, 2, 5, 3], [-1, 0, 1, 2], 0.55),
              repeated(3, [-1.1, 0.1, 0.9, 2.1], 0.5), 1e-2),
}  # fmt: skip


def instance(name, seed):
    curve, t, true, start, noise = CURVES[name]
    random, exact = np.random.default_rng(seed), curve(np.array(true, float), t)
    data = exact + noise * abs(exact).max() * random.standard_normal(t.size)
    return lambda b: curve(b, t) - data, start * exp(0.05 * random.standard_normal(len(start)))


def measure(solver, residuals, start, differences):
    """The calls, the seconds spent outside them, the cost and the success."""
    calls, inside = 0, 0.0

    def counted(function):
        def call(b):
            nonlocal calls, inside
            began, value = time.perf_counter(), function(b)
            calls, inside = calls + 1, inside + time.perf_counter() - began
            return value

        return call

    def slopes(b):
        return np.transpose([residuals(b + 1e-30j * axis).imag * 1e30 for axis in np.eye(b.size)])

    began = time.perf_counter()
    fit = solver(counted(residuals), start, "2-point" if differences else counted(slopes))
    return calls, time.perf_counter() - began - inside, fit.cost, fit.success


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--differences", action="store_true")
    options, solvers = parser.parse_args(), (slcp.least_squares, optimize.least_squares)
    warnings.simplefilter("ignore")
    measure(solvers[0], *instance("saturation", 0), options.differences)  # loads the kernels
    print(f"{'':12}{'calls':>16}{'solver ms':>16}{'lowest cost':>16}{'success':>16}")
    print(f"{'':12}" + f"{'slcp':>9}{'SciPy':>7}" * 4)
    tables = {}
    for name in CURVES:
        fits = [instance(name, seed) for seed in range(options.seeds)]
        tables[name] = [[measure(s, *fit, options.differences) for s in solvers] for fit in fits]
    for name, rows in (tables | {"all": np.concatenate(list(tables.values()))}).items():
        calls, seconds, costs, successes = np.moveaxis(np.array(rows, float), 2, 0)
        lowest = costs <= (1 + 1e-6) * costs.min(axis=1, keepdims=True)
        means = [exp(np.log(values).mean(axis=0)) for values in (calls, 1e3 * seconds)]
        pairs = *means, lowest.sum(axis=0), successes.sum(axis=0)
        print(f"{name:12}" + "".join(f"{ours:9.3g}{theirs:7.3g}" for ours, theirs in pairs))


if __name__ == "__main__":
    main()
