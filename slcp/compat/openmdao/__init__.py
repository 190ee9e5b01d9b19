"""A driver for OpenMDAO: `problem.driver = slcp.compat.openmdao.Driver()`."""

from slcp.support.extras import require

require("openmdao", "slcp.compat.openmdao")

from slcp.compat.openmdao.driver import Driver  # noqa: E402

__all__ = ["Driver"]
