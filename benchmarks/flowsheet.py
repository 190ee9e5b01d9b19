"""Initializing IDAES units: slcp in Pyomo's process, beside the `ipopt` command.

    python benchmarks/flowsheet.py

It needs idaes-pse, and `ipopt` on PATH. The solvers take turns. Times are CPU seconds, with
child processes: the least of the repeats, and the first, in which slcp loads its kernels.
"""

import logging
import resource

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.properties.examples import saponification_reactions, saponification_thermo
from idaes.models.unit_models import CSTR, PFR, Flash

REPEATS = 7


def flowsheet():
    model = pyo.ConcreteModel()
    model.fs = FlowsheetBlock(dynamic=False)
    return model, model.fs


def flash():
    model, fs = flowsheet()
    fs.mixture = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    fs.unit = unit = Flash(property_package=fs.mixture)
    unit.inlet.flow_mol.fix(1)
    unit.inlet.mole_frac_comp.fix(0.5)
    return fed(model, 368)


def reactor(kind, flow):
    model, fs = flowsheet()
    fs.mixture = saponification_thermo.SaponificationParameterBlock()
    fs.reactions = saponification_reactions.SaponificationReactionParameterBlock(
        property_package=fs.mixture
    )
    fs.unit = unit = kind(
        property_package=fs.mixture, reaction_package=fs.reactions, has_heat_transfer=True,
        has_heat_of_reaction=True, has_pressure_change=True, has_equilibrium_reactions=False,
    )  # fmt: skip
    unit.inlet.flow_vol.fix(flow)
    unit.inlet.conc_mol_comp.fix(0)
    for name, value in {"H2O": 55388, "NaOH": 100, "EthylAcetate": 100}.items():
        unit.inlet.conc_mol_comp[0, name].fix(value)
    if kind is PFR:
        unit.control_volume.length.fix(0.5)
        unit.control_volume.area.fix(0.1)
    else:
        unit.volume.fix(1.5e-3)
    return fed(model, 303.15)


def fed(model, temperature):
    unit = model.fs.unit
    unit.inlet.temperature.fix(temperature)
    unit.inlet.pressure.fix(101325)
    unit.heat_duty.fix(0)
    unit.deltaP.fix(0)
    return model


def seconds():
    kinds = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    return sum(sum(resource.getrusage(kind)[:2]) for kind in kinds)


def main():
    import slcp.compat.pyomo  # noqa: F401

    logging.disable(logging.INFO)
    units = {
        "flash": flash, "stirred tank": lambda: reactor(CSTR, 1e-3),
        "plug flow": lambda: reactor(PFR, 1.0),
    }  # fmt: skip
    solvers = {name: pyo.SolverFactory.get_class(name) for name in ("ipopt", "slcp")}
    print("unit           Ipopt   slcp  Ipopt ÷ slcp  slcp's first  largest difference")
    for name, build in units.items():
        times, values = {solver: [] for solver in solvers}, {}
        for _ in range(REPEATS):
            for solver, kind in solvers.items():
                pyo.SolverFactory.register("ipopt")(kind)
                model, began = build(), seconds()
                model.fs.unit.initialize()
                times[solver].append(seconds() - began)
                values[solver] = [v.value or 0 for v in model.component_data_objects(pyo.Var)]
        gap = max(abs(a - b) / (1 + abs(a)) for a, b in zip(*values.values(), strict=True))
        theirs, ours = min(times["ipopt"]), min(times["slcp"])
        first, ratio = times["slcp"][0], theirs / ours
        print(f"{name:13}{theirs:7.3f}{ours:7.3f}{ratio:14.2f}{first:14.3f}{gap:20.0e}")


if __name__ == "__main__":
    main()
