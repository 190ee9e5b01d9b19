"""The command's `key=value` words, from the environment, the arguments and an option file."""

import dataclasses
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from slcp.options.fields import FIELDS, Options, check_count, check_flag, checked
from slcp.options.files import FILE_OPTION, USUAL_FILE, with_file
from slcp.options.ipopt import SILENCERS, word
from slcp.options.ipopt_names import is_ipopts
from slcp.options.keywords import resolve, unknown_option

ENVIRONMENT = "ipopt_options", "slcp_options"  # the later one wins
WRITE_SOL, PRINT_PRIMALS, PRINT_DUALS, HIDE_MESSAGE = 1, 2, 4, 8  # the bits of wantsol

# Options that only the command has, or whose default differs here: (default, description).
_OWN = {
    "method": ("auto", "auto, slcp, ipm, or another method of slcp.solve"),
    "objno": (1, "which objective to use, from 1; 0 for none"),
    "relax_integrality": (False, "treat integer variables as continuous"),
    "wantsol": (0, "sum of 1 write the .sol file, 2 print x, 4 print duals, 8 no message"),
    "disp": (True, "print a line per iteration and a summary"),
    FILE_OPTION: (USUAL_FILE, "a file of options, which overrides all others"),
}
_RULES = {
    "objno": check_count, "relax_integrality": check_flag, "wantsol": check_count,
    "derivative_test": word(none="", first_order="1", second_order="1", only_second_order="1"),
}  # fmt: skip
_FILE_NAMES = FILE_OPTION, "output_file"
# As AMPL's solvers read them: a quote counts only at the start of a value, and \ is no escape.
_WORD = re.compile(r"""(?:[^\s="']*=)?(?:"[^"]*"|'[^']*')|\S+""")


@dataclasses.dataclass(frozen=True)
class Settings:
    options: Options
    method: str = "auto"
    objno: int | None = None
    relax_integrality: bool = False
    wantsol: int = 0
    derivative_test: str = ""  # the highest order that is checked
    timed_from_outside: bool = False  # the limit on time covers the whole process


def _described() -> dict[str, tuple[Any, str]]:
    described: dict[str, tuple[Any, str]] = dict(_OWN)
    for field in FIELDS.values():
        if not field.metadata.get("python_only"):
            choices = ", ".join(field.metadata.get("choices", ()))
            text = field.metadata["help"] + (choices and f": {choices}")
            described.setdefault(field.name, (field.default, text))
    return described


def option_list() -> str:
    listed = sorted(_described().items())
    lines = [f"{name:19}{text} (default {default})" for name, (default, text) in listed]
    return "\n".join([*lines, "The option names of Ipopt are understood too."])


def _is_option(word: str) -> bool:
    name = word.partition("=")[0].lower()
    return name in _OWN or name in FIELDS or is_ipopts(name)


def _words(arguments: list[str]) -> Iterator[str]:
    """One argument may hold several words, as JuMP's do. Pyomo passes a file's name unquoted,
    so its spaces count only before another option."""
    for argument in arguments:
        words = _WORD.findall(argument)
        name, _, value = words[0].partition("=") if words else ("", "", "")
        one_name = value and name.lower() in _FILE_NAMES and not any(map(_is_option, words[1:]))
        yield from words if _is_option(name) and not one_name else [argument]


def _pairs(words: Iterable[str]) -> Iterator[tuple[str, str]]:
    """AMPL allows `key value` and `key = value` beside `key=value`."""
    known, rest = _described(), iter(words)
    for item in rest:
        typed, equals, value = item.partition("=")
        if not _is_option(name := typed.lower()):
            raise ValueError(unknown_option(typed, known))
        if not value and not (equals and name in _FILE_NAMES):
            value = next(rest, "")
            if not equals and value.startswith("="):
                value = value[1:] or next(rest, "")
            if not value or ("=" in value and value[0] not in "\"'"):
                example = known[name][0] if name in known else "..."
                raise ValueError(f"option {name} needs a value, as in {name}={example}")
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        yield name, value[1:-1] if quoted else value


def read_settings(words: list[str], quiet: bool) -> Settings:
    """`quiet` turns the log off, unless an option asks for it."""
    texts: dict[str, Any] = {FILE_OPTION: USUAL_FILE} if os.path.isfile(USUAL_FILE) else {}
    for variable in ENVIRONMENT:
        try:
            texts |= _pairs(_WORD.findall(os.environ.get(variable, "")))
        except ValueError as error:
            raise ValueError(f"in ${variable}: {error}") from None
    texts |= _pairs(_words(words))
    unasked = texts.get(FILE_OPTION) == USUAL_FILE and os.path.isfile(USUAL_FILE)
    texts, notes = with_file(texts, _OWN)
    if unasked:
        notes = f"Options were read from {USUAL_FILE}", *notes
    for name in texts.keys() & (FIELDS.keys() - _described().keys()):
        raise ValueError(f"unknown option {name!r}; it is only for Python")
    own = {
        name: checked(name, texts.pop(name), {"check": _RULES.get(name)})
        for name in texts.keys() & {"method", *_RULES}
    }
    if SILENCERS.isdisjoint(texts):
        texts.setdefault("disp", not (quiet or own.get("wantsol", 0) & HIDE_MESSAGE))
    return Settings(resolve(texts, notes), **own, timed_from_outside="max_cpu_time" in texts)
