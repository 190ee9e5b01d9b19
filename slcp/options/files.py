"""Option files, as Ipopt reads them: names and values in turn, with # for comments.

As there, a file overrides the caller's options, and the first value for a name is the one that
counts. Beyond Ipopt, `name = value` is read too, and so is text as Windows saves it.
"""

import codecs
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from slcp.options.fields import FIELDS, check_path, checked
from slcp.options.ipopt import MAPPED, translated
from slcp.options.ipopt_names import is_ipopts
from slcp.options.keywords import unknown_option

FILE_OPTION, USUAL_FILE = "option_file_name", "ipopt.opt"
MAX_BYTES = 1 << 20  # every option of Ipopt, with its documentation, takes a tenth of this

_BLANK = re.compile(r"(?:[\s\ufeff\u200b\x1a]+|#.*)*+")
_QUOTED = "\"([^\"\n]*)\"|'([^'\n]*)'|“([^”\n]*)”|‘([^’\n]*)’"
_NAME = re.compile(rf"(?:{_QUOTED}|([^\s=:#]+|.))[^\S\n]*[=:]?")
_VALUE = re.compile(rf"{_QUOTED}|([^\s#\x1a]+)")
_FILE_NAME = re.compile(rf"{_QUOTED}|([^\s\x1a]+)")  # may hold a #


def with_file(
    given: Mapping[str, Any], more: Collection[str]
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The options with those of the file that they name, and notes for the user.

    `more` are the names that the caller takes beside the options.
    """
    merged = dict(given)
    named = merged.pop(FILE_OPTION, None)
    if not (path := "" if named is None else checked(FILE_OPTION, named, {"check": check_path})):
        return merged, ()
    try:
        text = _read(path)
    except FileNotFoundError:  # Ipopt goes on too
        return merged, (f"The option file {path} does not exist, so it was passed over",)
    found: dict[str, str] = {}
    notes = []
    for line, name, value in _entries(path, text, {*FIELDS, *more}):
        if found.setdefault(name, value) != value:
            notes.append(f"{path}, line {line}: {name} keeps its first value, {found[name]}")
    found.pop(FILE_OPTION, None)
    if beaten := [name for name in found if str(merged.get(name, found[name])) != found[name]]:
        notes.append(f"The option file {path} overrides {', '.join(beaten)}")
    return merged | found, tuple(notes)


def _read(path: str) -> str:
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is not an option file: it is longer than {MAX_BYTES} bytes")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not an option file: it is not text; save it as UTF-8")
    return re.sub("\r\n?", "\n", text)


def _entries(path: str, text: str, ours: set[str]) -> Iterator[tuple[int, str, str]]:
    """The line, name and value of each option, checked."""
    at, counted, line = _skip(text, 0), 0, 1
    while first := _NAME.match(text, at):
        line, counted = line + text.count("\n", counted, at), at
        try:
            name, value, end = _entry(text, first, ours)
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
        yield line, name, value
        at = _skip(text, end)


def _entry(text: str, first: re.Match[str], ours: set[str]) -> tuple[str, str, int]:
    name = _word(first).lower()
    if name not in ours and not is_ipopts(name):
        raise ValueError(f"{unknown_option(_word(first), ours)} A comment starts with #")
    at = _skip(text, first.end())
    second = (_FILE_NAME if name == "output_file" else _VALUE).match(text, at)
    value = _word(second) if second else ""
    next_name = "\n" in text[first.end() : at] and (value in ours or is_ipopts(value))
    if second is None or next_name:
        raise ValueError(f"option {name} has no value")
    if second[0] == value and value.startswith(tuple("\"'“‘")):
        raise ValueError(f"the value of {name} lacks its closing quote")
    if name in FIELDS:
        checked(name, value, FIELDS[name].metadata)
    elif name in MAPPED:
        translated(name, value)
    return name, value, second.end()


def _word(match: re.Match[str]) -> str:
    return match[match.lastindex or 0]


def _skip(text: str, at: int) -> int:
    blank = _BLANK.match(text, at)
    return blank.end() if blank else at
