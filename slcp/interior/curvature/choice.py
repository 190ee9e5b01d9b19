"""The option `hessian`: which source of second derivatives a method gets."""

from slcp.core.run import Run
from slcp.interior.curvature.limited_memory import LimitedMemory
from slcp.interior.curvature.sources import Curvature, Exact, Products
from slcp.interior.form import Form


def check_hessian_option(run: Run, sr1: bool) -> None:
    model, wanted = run.model, run.hessian
    if wanted == "sr1" and not sr1:
        raise ValueError("option hessian='sr1' needs method='ipm-reduced'; use 'bfgs' here")
    if wanted == "exact" and not (model.has_hessian or model.has_hessian_product):
        raise ValueError(
            "option hessian='exact' needs second derivatives of the objective and of every "
            "nonlinear constraint: pass hess or hessp, or jac='jax' or 'torch'"
        )


def choose_curvature(form: Form, as_matrix: bool) -> Curvature:
    """The best source that the `hessian` option allows, for a method that needs a matrix or not."""
    model, wanted = form.run.model, form.run.hessian
    exact = wanted in ("auto", "exact")
    form.run.uses_hessian = exact and model.has_hessian_product
    if exact and model.has_hessian:
        return Exact(form)
    # Products that do not give `has_hessian` are of a large dense matrix, which must be asked for.
    by_products = exact and model.has_hessian_product and (wanted == "exact" or not as_matrix)
    if by_products or wanted == "differences":
        return Products(form, differenced=not exact)
    return LimitedMemory(form)
