"""The option `hessian`: which source of second derivatives a method gets."""

import numpy as np

from slcp.core.run import Run
from slcp.interior.curvature.limited_memory import LimitedMemory
from slcp.interior.curvature.sources import Curvature, Exact, Products
from slcp.interior.form import Form

ASSEMBLY_LIMIT = 200  # up to this many variables, a matrix is built from a product for each


def check_hessian_option(run: Run, as_matrix: bool, sr1: bool) -> None:
    model, wanted = run.model, run.options.hessian
    if wanted == "sr1" and not sr1:
        raise ValueError("option hessian='sr1' needs method='ipm-reduced'; use 'bfgs' here")
    if wanted == "exact" and not (model.has_hessian or model.has_hessian_product):
        raise ValueError(
            "option hessian='exact' needs second derivatives of the objective and of every "
            "nonlinear constraint: pass hess or hessp, or jac='jax' or 'torch'"
        )
    by_products = wanted == "differences" or (wanted == "exact" and not model.has_hessian)
    if by_products and as_matrix and np.sum(model.xl < model.xu) > ASSEMBLY_LIMIT:
        raise ValueError(
            f"option hessian={wanted!r} gives only products, from which this method builds a "
            f"matrix for at most {ASSEMBLY_LIMIT} variables; use method='ipm-cg', or pass hess"
        )


def choose_curvature(form: Form, as_matrix: bool) -> Curvature:
    """The best source that the `hessian` option allows, for a method that needs a matrix or not."""
    model, wanted = form.run.model, form.run.options.hessian
    exact = wanted in ("auto", "exact")
    form.run.uses_hessian = exact and model.has_hessian_product
    if exact and model.has_hessian:
        return Exact(form)
    by_products = wanted == "differences" or (exact and model.has_hessian_product)
    if by_products and (not as_matrix or form.free.size <= ASSEMBLY_LIMIT):
        return Products(form, differenced=not exact)
    return LimitedMemory(form)
