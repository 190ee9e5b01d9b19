"""The places on a tape where a function is called, each checked against what its library takes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Indices
from slcp.nl.external.library import NOT_A_REAL_FUNCTION, TAKES_STRINGS, find, named_libraries
from slcp.nl.file.errors import fault
from slcp.nl.operations import CALL, SUM
from slcp.nl.tape.layout import Tape


class Sites(NamedTuple):
    """Holds no address, so it can go to another process. Lists run through the sites in order."""

    libraries: tuple[str, ...]
    names: list[bytes]  # of the functions that are called
    strings: list[bytes]
    nodes: Indices
    functions: Indices  # for each site, among `names`
    real_starts: Indices  # of each site's real arguments
    edges: Indices  # for each real argument
    constant: Flags  # the same
    string_starts: Indices
    string_numbers: Indices  # for each string argument, among `strings`
    places: Indices  # for each argument: k for its site's real number k, −1 − k for string k

    @property
    def bend_starts(self) -> Indices:
        """Each site's second derivatives are a packed triangle."""
        reals = np.diff(self.real_starts)
        return _starts(reals * (reals + 1) // 2)


def _starts(sizes: Indices) -> Indices:
    return np.r_[0, np.cumsum(sizes)].astype(np.int64)


def _ranks(sizes: Indices) -> Indices:
    """0, 1, ... within each of some groups that follow each other."""
    return np.arange(sizes.sum()) - np.repeat(_starts(sizes)[:-1], sizes)


def link(path: Path, tape: Tape, declared: dict[int, bytes], strings: list[bytes]) -> Sites:
    """Loads the libraries that the environment names, as far as the tape needs them."""
    calls = np.flatnonzero(tape.operations == CALL)
    heads = np.zeros(tape.operations.size, np.int64)  # the first operand of each CALL
    heads[calls] = tape.parameters[tape.children[tape.starts[calls]]]
    nodes = calls[heads[calls] >= 0]
    counts = np.diff(tape.starts)[nodes].astype(np.int64) - 1
    edges = np.repeat(tape.starts[nodes] + 1, counts) + _ranks(counts)
    children = tape.children[edges]
    is_string = heads[children] < 0
    texts = np.bincount(np.repeat(np.arange(nodes.size), counts)[is_string], minlength=nodes.size)
    places = np.empty(edges.size, np.int64)
    places[is_string], places[~is_string] = -1 - _ranks(texts), _ranks(counts - texts)
    constant = (tape.operations[children] == SUM) & (np.diff(tape.starts)[children] == 0)

    numbers, functions = np.unique(heads[nodes], return_inverse=True)
    if missing := set(numbers.tolist()) - declared.keys():
        raise fault(path, "", f"the file calls function {min(missing)} without its segment F")
    sites = Sites(
        named_libraries(), [declared[number] for number in numbers.tolist()], strings, nodes,
        functions, _starts(counts - texts), edges[~is_string], constant[~is_string].astype(np.int8),
        _starts(texts), -1 - heads[children[is_string]], places,
    )  # fmt: skip
    for k, count, has_text in np.unique(np.c_[functions, counts, texts > 0], axis=0).tolist():
        if cause := _mismatch(sites.names[k], sites.libraries, count, has_text):
            name = sites.names[k].decode(errors="replace")
            raise fault(path, "", f"the external function {name} {cause}")
    return sites


def _mismatch(name: bytes, libraries: tuple[str, ...], count: int, has_text: bool) -> str:
    """Why the library would misread such a call."""
    try:
        function = find(name, libraries)
    except LookupError as error:
        return str(error)
    if function.kind & NOT_A_REAL_FUNCTION:
        return "returns strings or random numbers"
    if has_text and not function.kind & TAKES_STRINGS:
        return "takes no strings, but is given one"
    if 0 <= function.arguments != count:
        return f"takes {function.arguments} arguments, but is given {count}"
    if count < -1 - function.arguments:
        return f"takes at least {-1 - function.arguments} arguments, but is given {count}"
    return ""


def couplings(sites: Sites, tape: Tape) -> tuple[Indices, Indices, Indices]:
    """For each ordered pair of a site's varying arguments: their nodes, and its bend."""
    reals = np.diff(sites.real_starts)
    site = np.repeat(np.arange(reals.size), reals**2)
    i, j = np.divmod(_ranks(reals**2), reals[site])
    low, high = np.minimum(i, j), np.maximum(i, j)
    bends = sites.bend_starts[site] + low + high * (high + 1) // 2
    i, j = i + sites.real_starts[site], j + sites.real_starts[site]
    varying = (sites.constant[i] | sites.constant[j]) == 0
    arguments = tape.children[sites.edges].astype(np.int64)
    return arguments[i[varying]], arguments[j[varying]], bends[varying]
