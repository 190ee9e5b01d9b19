"""Optional packages, imported when they are first needed."""

import importlib
from types import ModuleType


def require(module: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        if (error.name or "").partition(".")[0] != package:
            raise
        message = f"{purpose} needs {package}; install it with: pip install {package}"
        raise ModuleNotFoundError(message, name=package) from error
