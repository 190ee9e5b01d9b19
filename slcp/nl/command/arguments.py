"""What the `slcp` command was asked to do. The options load late, so that `-v` answers at once."""

import argparse
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from lcp.compiler import clock
from slcp.support.version import VERSION

if TYPE_CHECKING:
    from slcp.nl.command.settings import Settings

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
    settings: "Settings"
    began: float  # by `clock.now`

    @property
    def solution(self) -> Path:
        stub = self.model.name.removesuffix(".gz").removesuffix(".nl")
        return self.model.with_name(stub + ".sol")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see slcp --help")

    def format_help(self) -> str:
        from slcp.nl.command.settings import option_list

        keys = f"keys, also read from $slcp_options:\n{option_list()}"
        return f"{super().format_help()}\n{keys}\n\n{_EXIT_CODES}\n"


def _parser() -> _Parser:
    parser = _Parser(
        prog="slcp",
        usage="slcp model[.nl] [-AMPL] [--json] [--plot FILE] [key=value ...]",
        description="Find a local optimum of a smooth nonlinear model in AMPL's .nl format.",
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
    add("-e", action="store_true", help="accepted: the options are never echoed")
    add("--json", action="store_true", help="print the result as JSON, and nothing else")
    add("--plot", type=Path, metavar="FILE", help="save a plot of the convergence")
    add("--precompile", action="store_true", help="compile every kernel that has no code yet")
    return parser


def _model(stub: str) -> Path:
    candidates = (Path(stub + ending) for ending in (".nl", "", ".nl.gz"))
    return next((path for path in candidates if path.is_file()), Path(stub))


def read_arguments(arguments: list[str] | None) -> Request:
    """Raises ValueError for a bad argument, and SystemExit once a question has been answered."""
    began, parser = clock.now(), _parser()
    given = parser.parse_intermixed_args(arguments)
    from slcp.nl.command.settings import WRITE_SOL, option_list, read_settings

    if given.keys:
        print(option_list())
        parser.exit()
    if given.precompile:
        from slcp.support.precompile import precompile

        print(precompile())
        parser.exit()
    if not given.words:
        parser.error("name a .nl file")
    settings = read_settings(given.words[1:], given.json)
    wantsol = settings.wantsol | (WRITE_SOL if given.ampl or given.sol else 0)
    model = _model(given.words[0])
    return Request(model, given.ampl, given.json, given.plot, wantsol, settings, began)
