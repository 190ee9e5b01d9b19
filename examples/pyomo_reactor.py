"""A batch reactor in Pyomo: find the temperatures that yield the most of B in A → B → C.

Heat speeds up both reactions, and the unwanted second one more. The rate equations become
constraints by the trapezoidal rule. Needs `pip install pyomo`, and the `slcp` command on PATH.
"""

import pyomo.environ as pyo

STEPS = 100  # over one hour

model = pyo.ConcreteModel()
model.t = pyo.RangeSet(0, STEPS)
model.steps = pyo.RangeSet(1, STEPS)
model.a = pyo.Var(model.t, bounds=(0, 1), initialize=1)
model.b = pyo.Var(model.t, bounds=(0, 1), initialize=0)
model.kelvin = pyo.Var(model.steps, bounds=(298, 398), initialize=340)
model.charge = pyo.Constraint(expr=model.a[0] == 1)
model.b[0].fix(0)


@model.Expression(model.steps)
def made(m, t):
    return 4000 * pyo.exp(-2500 / m.kelvin[t]) * (m.a[t - 1] ** 2 + m.a[t] ** 2) / (2 * STEPS)


@model.Expression(model.steps)
def lost(m, t):
    return 620_000 * pyo.exp(-5000 / m.kelvin[t]) * (m.b[t - 1] + m.b[t]) / (2 * STEPS)


@model.Constraint(model.steps)
def balance_of_a(m, t):
    return m.a[t] == m.a[t - 1] - m.made[t]


@model.Constraint(model.steps)
def balance_of_b(m, t):
    return m.b[t] == m.b[t - 1] + m.made[t] - m.lost[t]


model.product = pyo.Objective(expr=model.b[STEPS], sense=pyo.maximize)
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

results = pyo.SolverFactory("slcp").solve(model, options={"tol": 1e-8})
pyo.assert_optimal_termination(results)

print(f"yield of B: {pyo.value(model.product):.5f}")
print(f"each further unit of A would add {model.dual[model.charge]:.3f}")
for t in 1, STEPS // 10, STEPS // 2, STEPS:
    print(f"after {60 * t / STEPS:4.1f} min: {model.kelvin[t].value:.1f} K")
