"""Writes .nl files for the tests, and evaluates their expressions without the code under test.

An expression is a number, a variable such as "v0", or a tuple (opcode, *operands). A call is
("f", the function's number, *arguments), where bytes are a string.
"""

import itertools
import math
import operator
import re
import struct

import numpy as np
from scipy.sparse import csr_array

LISTS = {11, 12, 54, 59, 60, 70, 71}
FUNCTIONS = {
    0: operator.add, 1: operator.sub, 2: operator.mul, 3: operator.truediv, 4: math.fmod,
    5: math.pow, 6: lambda a, b: max(a - b, 0), 11: lambda *a: min(a), 12: lambda *a: max(a),
    13: math.floor, 14: math.ceil, 15: abs, 16: operator.neg, 20: lambda a, b: bool(a or b),
    21: lambda a, b: bool(a and b), 22: operator.lt, 23: operator.le, 24: operator.eq,
    28: operator.ge, 29: operator.gt, 30: operator.ne, 34: operator.not_,
    35: lambda c, a, b: a if c else b, 37: math.tanh, 38: math.tan, 39: math.sqrt, 40: math.sinh,
    41: math.sin, 42: math.log10, 43: math.log, 44: math.exp, 45: math.cosh, 46: math.cos,
    47: math.atanh, 48: math.atan2, 49: math.atan, 50: math.asinh, 51: math.asin, 52: math.acosh,
    53: math.acos, 54: lambda *a: math.fsum(a), 55: lambda a, b: math.trunc(a / b),
    56: lambda a, b: float(f"{a:.{int(b)}g}"), 57: lambda a, b: round(a, int(b)),
    58: lambda a, b: math.trunc(a * 10**b) / 10**b, 59: lambda *a: sum(map(bool, a)),
    60: lambda a, *rest: rest.count(a), 62: operator.le, 63: operator.ge, 66: operator.eq,
    67: operator.gt, 68: operator.lt, 69: operator.ne, 70: lambda *a: all(a),
    71: lambda *a: any(a), 72: lambda c, a, b: a if c else b, 73: lambda a, b: bool(a) == bool(b),
    76: math.pow, 77: lambda a: a * a, 78: math.pow, 79: lambda a: 1 / (1 + math.exp(-a)),
    80: lambda a, b: math.copysign(abs(a) ** b, a),
}  # fmt: skip


def _piecewise(*operands):
    """The integral of the slopes from 0."""
    slopes, edges, x = operands[:-1:2], (-math.inf, *operands[1:-1:2], math.inf), operands[-1]
    pieces = zip(slopes, itertools.pairwise(edges), strict=True)
    return sum(slope * (np.clip(x, *span) - np.clip(0, *span)) for slope, span in pieces)


FUNCTIONS[64] = _piecewise


def value(expression, x):
    if isinstance(expression, str):
        return float(x[int(expression[1:])])
    if isinstance(expression, tuple):
        return float(FUNCTIONS[expression[0]](*(value(part, x) for part in expression[1:])))
    return expression


def _records(expression):
    pending = [expression]
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            yield "v", int(item[1:])
        elif isinstance(item, bytes):
            yield "h", item.decode()
        elif isinstance(item, tuple) and item[0] == "f":
            yield "f", item[1], len(item) - 2
            pending.extend(reversed(item[2:]))
        elif isinstance(item, tuple):
            yield "o", item[0]
            if item[0] in LISTS or item[0] == 64:
                yield "", (len(item) - 1) // (2 if item[0] == 64 else 1)
            pending.extend(reversed(item[1:]))
        else:
            yield ("n" if isinstance(item, float) else "s" if abs(item) < 100 else "l"), item


def _pairs(terms):
    return [("", index, float(number)) for index, number in terms.items()]


def _bound(lower, upper):
    if lower is None:
        return ("3",) if upper is None else ("1", float(upper))
    if upper is None or lower == upper:
        return ("2" if upper is None else "4"), float(lower)
    return "0", float(lower), float(upper)


def _encode(record, form, order):
    letter, *fields = record
    if form == "g" and letter == "h":
        return f"h{len(fields[0])}:{fields[0]}\n".encode()
    if form == "g":
        return (letter + " " * letter.isdigit() + " ".join(map(str, fields)) + "\n").encode()
    whole = "h" if letter == "s" or (letter == "o" and form != "b") else "q" if form == "h" else "i"
    data = letter.encode()
    for field in fields:
        if isinstance(field, str):
            data += struct.pack(order + whole, len(field)) + field.encode()
        else:
            data += struct.pack(order + ("d" if isinstance(field, float) else whole), field)
    return data


def nl(
    n, objectives=(), rows=(), *, defined=(), linear=None, bounds=None, row_bounds=None, start=None,
    duals=None, maximize=False, suffix=None, suffixes=(), functions=(), form="g", order="<",
):  # fmt: skip
    """The bytes of a model. `linear` maps a row to {variable: coefficient}, and each of `defined`
    is such terms and an expression. Each of `suffixes` is a kind, a name and {index: value}."""
    m, linear, body = len(rows), linear or {}, []
    if suffix:
        body += [("S", 0, 1, suffix), ("", 0, 1), ("S", 4, 1, "scaling_factor"), ("", 0, 0.5)]
    for kind, name, values in suffixes:
        body += [("S", kind, len(values), name), *(("", *pair) for pair in values.items())]
    body += [("F", k, 1, -1, name) for k, name in enumerate(functions)]
    for k, (terms, expression) in enumerate(defined):
        body += [("V", n + k, len(terms), 0), *_pairs(terms), *_records(expression)]
    for i, expression in enumerate(rows):
        body += [("C", i), *_records(expression)]
    for i, expression in enumerate(objectives):
        body += [("O", i, int(maximize)), *_records(expression)]
    for letter, given in ("d", duals), ("x", start):
        if given is not None:
            body += [(letter, len(given)), *_pairs(dict(enumerate(given)))]
    body += [("r",), *(_bound(*pair) for pair in row_bounds or [(None, None)] * m)]
    body += [("b",), *(_bound(*pair) for pair in bounds or [(None, None)] * n)]
    ends = np.cumsum(np.bincount([j for terms in linear.values() for j in terms], minlength=n))
    body += [("k", n - 1), *(("", int(end)) for end in ends[:-1])]
    for i, terms in linear.items():
        body += [("J", i, len(terms)), *_pairs(terms)]
    header = [
        f"{form}3 1 1 0", f"{n} {m} {len(objectives)} 0 0", f"{m} {len(objectives)}", "0 0",
        f"{n} {n} {n}", f"0 {len(functions)} {1 if order == '<' else 2} 1", "0 0 0 0 0",
        f"{ends[-1]} 0", "0 0", f"{len(defined)} 0 0 0 0", "",
    ]  # fmt: skip
    return "\n".join(header).encode() + b"".join(_encode(record, form, order) for record in body)


def rich(**more):
    """A small model with a segment of every kind."""
    return nl(
        3,
        [(54, (5, (1, "v0", 1), 2), (2, "v3", "v4"), (35, (22, "v0", 0.0), (41, "v1"), 1000))],
        [(12, "v0", (44, "v4"), -2.5), 0.0, (64, -1.0, 0.5, 2.0, (3, "v2", "v3"))],
        defined=[({0: 2.0}, (2, "v1", "v1")), ({3: 0.1}, (43, "v2"))],
        linear={1: {0: 1.0, 2: -3.0}, 2: {1: 1e-3}},
        bounds=[(None, None), (-1, 4), (0.5, None)],
        row_bounds=[(None, 9), (1, 1), (-5, 5)],
        start=[0.3, 0.7, 1.9],
        duals=[0.0, 1.5, 0.0],
        suffix="priority",
        **more,
    )


def dense(matrix, n):
    starts, columns, values = matrix
    return csr_array((values, columns, starts), shape=(starts.size - 1, n)).toarray()


def differences(function, x, step=1e-6):
    """Central differences, with one column for each variable."""
    moves = step * np.eye(len(x))
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in moves]).T


def fingerprint(problem):
    """Everything that a problem says about itself at its start."""
    x, bounds, rows = problem.x0, problem.bounds, problem.row_bounds
    parts = x, bounds.lb, bounds.ub, rows.lb, rows.ub, [problem.objective(x)], problem.gradient(x)
    return np.concatenate([*parts, problem.constraints(x), problem.jacobian(x).toarray().ravel()])


def mutate(rng, data):
    pieces = data.splitlines(True) if rng.random() < 0.5 else [bytes([byte]) for byte in data]
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(pieces)), rng.choice(pieces)
        number = rng.choice([b"0", b"1", b"3", b"12", b"64", b"-1", b"2147483648", b"9" * 19])
        changed = re.sub(rb"\d+", number, pieces[at], count=1)
        pieces[at] = rng.choice([b"", other, other + pieces[at], rng.randbytes(1), changed])
    return b"".join(pieces)
