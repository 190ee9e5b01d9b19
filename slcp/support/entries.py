"""The kernels that Python calls, found in the sources: those that any code but a kernel's names."""

import ast
import functools
from collections.abc import Iterator
from pathlib import Path

Name = tuple[str, str]  # a module, and a name in it
_ROOT = Path(__file__).parents[2]


class _Module:
    def __init__(self, path: Path) -> None:
        tree = ast.parse(path.read_bytes())
        functions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
        self.kernels = {function.name: function for function in filter(_is_kernel, functions)}
        self.python = [node for node in tree.body if node not in self.kernels.values()]
        self.imports = {
            alias.asname or alias.name: (node.module or "", alias.name)
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }


def _is_kernel(function: ast.FunctionDef) -> bool:
    return any(ast.unparse(decorator).endswith("kernel") for decorator in function.decorator_list)


@functools.cache
def _modules() -> dict[str, _Module]:
    paths = [path for package in ("lcp", "slcp") for path in (_ROOT / package).rglob("*.py")]
    return {".".join(p.relative_to(_ROOT).with_suffix("").parts): _Module(p) for p in paths}


def _home(module: str, name: str) -> Name | None:
    """Where it is defined, if it is a kernel."""
    if (found := _modules().get(module)) is None:
        return None
    if name in found.kernels:
        return module, name
    return _home(*found.imports[name]) if name in found.imports else None


def _named(module: str, code: ast.AST) -> Iterator[Name]:
    imports = _modules()[module].imports
    for node in ast.walk(code):
        kernel = None
        if isinstance(node, ast.Name):
            kernel = _home(module, node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            kernel = _home(".".join(imports.get(node.value.id, ())), node.attr)
        if kernel is not None:
            yield kernel


@functools.cache
def _callees(kernel: Name) -> frozenset[Name]:
    return frozenset(_named(kernel[0], _modules()[kernel[0]].kernels[kernel[1]]))


def _lines(entry: Name) -> int:
    """Of the kernel and all that it calls."""
    reached = {entry}
    while more := frozenset[Name]().union(*map(_callees, reached)) - reached:
        reached |= more
    definitions = (_modules()[module].kernels[name] for module, name in reached)
    return sum((node.end_lineno or 0) - node.lineno for node in definitions)


def entries() -> list[Name]:
    """The largest first."""
    modules = _modules().items()
    found = {k for name, module in modules for code in module.python for k in _named(name, code)}
    return sorted(sorted(found), key=_lines, reverse=True)
