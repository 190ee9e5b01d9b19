"""What can be wrong with a .nl file. Kernels note a fault by its number; Python words it."""

from pathlib import Path

(
    CUT_SHORT, BAD_INTEGER, BAD_NUMBER, NOT_FINITE, EXTRA_TEXT, OUT_OF_RANGE, BAD_SEGMENT,
    REPEATED, BAD_TOKEN, BAD_OPERATOR, UNDEFINED, BAD_BOUND, BAD_PIECES, COMPLEMENTARITY, LOGICAL,
    STRING,
) = range(1, 17)  # fmt: skip

CAUSES = {
    CUT_SHORT: "the file ends too early",
    BAD_INTEGER: "expected a whole number",
    BAD_NUMBER: "expected a number",
    NOT_FINITE: "this number must be finite",
    EXTRA_TEXT: "unexpected text at the end of the line",
    OUT_OF_RANGE: "the index or count {} is out of range",
    BAD_SEGMENT: "expected the start of a segment",
    REPEATED: "this segment was given before",
    BAD_TOKEN: "expected an operator, a variable or a constant",
    BAD_OPERATOR: "operator o{} is unknown, or belongs to constraint programming",
    UNDEFINED: "the defined variable v{} is used before its definition",
    BAD_BOUND: "expected a kind of bound, from 0 to 4",
    BAD_PIECES: "the slopes and breakpoints of a piecewise-linear term must be constants",
    COMPLEMENTARITY: "complementarity constraints are not supported",
    LOGICAL: "logical constraints are not supported",
    STRING: "strings are supported only as arguments of external functions",
}


def printable(text: str) -> str:
    """Text from outside, made fit for one line of a message."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class ModelError(ValueError):
    """A file that is damaged, or holds a model of a kind that cannot be solved."""


class EmptyBounds(ModelError):
    """A well-formed model in which no value satisfies the bounds of some variable or row."""


def fault(path: Path, place: str, cause: str) -> ModelError:
    return ModelError(printable(f"{path}{place and ', '}{place}: {cause}"))
