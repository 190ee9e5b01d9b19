"""What the `slcp` command was asked to do. Loads neither NumPy nor Numba."""

import argparse
import dataclasses
import difflib
import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from slcp.options.fields import FIELDS, Options
from slcp.options.keywords import unknown_option
from slcp.support.version import VERSION

ENVIRONMENT = "slcp_options"
WRITE_SOL, PRINT_PRIMALS, PRINT_DUALS, HIDE_MESSAGE = 1, 2, 4, 8  # the bits of wantsol

# Options that only the command has, or whose default differs here: (default, description).
_OWN = {
    "method": ("slcp", "slcp, ipm, or another method of slcp.solve"),
    "objno": (1, "which objective to use, from 1; 0 for none"),
    "relax_integrality": (False, "treat integer variables as continuous"),
    "wantsol": (0, "sum of 1 write the .sol file, 2 print x, 4 print duals, 8 no message"),
    "disp": (True, "print a line per iteration and a summary"),
}
_EXIT_CODES = """\
exit codes: 0 solved, 1 bad input, 2 infeasible, 3 unbounded, 4 limit reached, 5 failed.
With -AMPL it is 0 whenever the .sol file was written."""


@dataclasses.dataclass(frozen=True)
class Request:
    model: Path
    ampl: bool
    json: bool
    plot: Path | None
    wantsol: int
    method: str
    objno: int | None
    relax_integrality: bool
    options: dict[str, Any]  # for `slcp.solve`

    @property
    def solution(self) -> Path:
        stub = self.model.name.removesuffix(".gz").removesuffix(".nl")
        return self.model.with_name(stub + ".sol")


def _described() -> dict[str, tuple[Any, str]]:
    described: dict[str, tuple[Any, str]] = dict(_OWN)
    for field in FIELDS.values():
        if not field.metadata.get("python_only"):
            choices = ", ".join(field.metadata.get("choices", ()))
            text = field.metadata["help"] + (choices and f": {choices}")
            described.setdefault(field.name, (field.default, text))
    return described


def option_list() -> str:
    lines = sorted(_described().items())
    return "\n".join(f"{name:19}{text} (default {default})" for name, (default, text) in lines)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see slcp --help")


def _parser() -> _Parser:
    parser = _Parser(
        prog="slcp",
        usage="slcp model[.nl] [-AMPL] [--json] [--plot FILE] [key=value ...]",
        description="Find a local optimum of a smooth nonlinear model in AMPL's .nl format.",
        epilog=f"keys, also read from ${ENVIRONMENT}:\n{option_list()}\n\n{_EXIT_CODES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("words", nargs="*", help=argparse.SUPPRESS)
    add("-h", "-?", "--help", action="help", help="show this text")
    add("-v", "--version", action="version", version=f"slcp {VERSION}", help="show the version")
    add("-=", dest="keys", action="store_true", help="list the keys")
    add("-AMPL", dest="ampl", action="store_true", help="answer Pyomo, AMPL or JuMP in model.sol")
    add("-s", dest="sol", action="store_true", help="write model.sol, also without -AMPL")
    add("--json", action="store_true", help="print the result as JSON, and nothing else")
    add("--plot", type=Path, metavar="FILE", help="save a plot of the convergence")
    return parser


def _settings(words: list[str]) -> Iterator[tuple[str, str]]:
    """AMPL allows `key value` and `key = value` beside `key=value`."""
    known, rest = _described(), iter(words)
    for word in rest:
        name, equals, value = word.partition("=")
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            if near or name in Options.__dataclass_fields__:
                hint = f"did you mean {near[0]!r}?" if near else "it is only for Python functions"
                raise ValueError(f"unknown option {name!r}; {hint}")
            raise ValueError(unknown_option(name))
        if not value:
            value = next(rest, "")
            if not equals and value.startswith("="):
                value = value[1:] or next(rest, "")
        if not value or "=" in value:
            raise ValueError(f"option {name} needs a value, as in {name}={known[name][0]}")
        yield name, value


def _whole(name: str, text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"option {name} must be a whole number, zero or more, not {text!r}")
    return int(text)


def _truth(name: str, text: str) -> bool:
    try:
        return Options(disp=text).disp  # type: ignore[arg-type]
    except ValueError:
        raise ValueError(f"option {name} must be true or false, not {text!r}") from None


def _model(stub: str) -> Path:
    candidates = (Path(stub + ending) for ending in (".nl", "", ".nl.gz"))
    return next((path for path in candidates if path.is_file()), Path(stub))


def read_arguments(arguments: list[str] | None) -> Request:
    """Raises ValueError for a bad argument, and SystemExit once a question has been answered."""
    parser = _parser()
    given = parser.parse_intermixed_args(arguments)
    if given.keys:
        print(option_list())
        parser.exit()
    if not given.words:
        parser.error("name a .nl file")
    try:
        texts = dict(_settings(shlex.split(os.environ.get(ENVIRONMENT, ""))))
    except ValueError as error:
        raise ValueError(f"in ${ENVIRONMENT}: {error}") from None
    texts |= _settings(given.words[1:])
    wantsol = _whole("wantsol", texts.pop("wantsol", "0"))
    wantsol |= WRITE_SOL if given.ampl or given.sol else 0
    method = texts.pop("method", "slcp")
    objno = _whole("objno", texts.pop("objno")) if "objno" in texts else None
    relax = _truth("relax_integrality", texts.pop("relax_integrality", "false"))
    texts.setdefault("disp", str(not (given.json or wantsol & HIDE_MESSAGE)))
    checked = Options(**texts)  # type: ignore[arg-type]
    options = {name: getattr(checked, name) for name in texts}
    model = _model(given.words[0])
    return Request(
        model, given.ampl, given.json, given.plot, wantsol, method, objno, relax, options
    )
