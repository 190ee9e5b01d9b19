"""The journal's lines: strict JSON, from which every number comes back exactly."""

import json
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from slcp.model.arrays import DOUBLE, numbers

FORMAT, VERSION = "slcp journal", 1  # later releases must go on reading every earlier version


class Failure(NamedTuple):
    """An exception that `step_back_on` names, in place of an answer."""

    text: str


def line(record: dict[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def parsed(text: bytes) -> dict[str, Any] | None:
    """None for a line that is torn or damaged."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def encoded(value: Any) -> Any:
    """Raises TypeError for what holds no numbers. The type of the numbers is kept, since it tells
    differences how accurate they are."""
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        indices = [axis.tolist() for axis in entries.coords]
        return {"shape": list(entries.shape), "indices": indices, "entries": encoded(entries.data)}
    array = numbers(value, "an answer")
    if array.dtype.kind == "c":
        return {"real": encoded(array.real), "imag": encoded(array.imag)}
    doubles = array.astype(DOUBLE)
    if not (finite := np.isfinite(doubles)).all():
        names = np.where(np.isnan(doubles), "NaN", np.where(doubles > 0, "Infinity", "-Infinity"))
        doubles = np.where(finite, doubles.astype(object), names.astype(object))
    if array.dtype.kind == "b" or (array.dtype.kind == "f" and array.itemsize < DOUBLE.itemsize):
        return {"type": array.dtype.name, "numbers": doubles.tolist()}
    return doubles.tolist()


def decoded(value: Any) -> Any:
    if not isinstance(value, dict):
        return np.array(value, DOUBLE) if isinstance(value, list) else float(value)
    if "shape" in value:
        indices = tuple(np.array(axis, np.int64) for axis in value["indices"])
        return sparse.coo_array((decoded(value["entries"]), indices), tuple(value["shape"]))
    if "real" in value:
        real = np.asarray(decoded(value["real"]))
        whole = real.astype(np.result_type(real, np.complex64))
        whole.imag = decoded(value["imag"])
        return whole
    return np.array(value["numbers"], DOUBLE).astype(value["type"])


def answer_fields(answer: Any, paired: bool) -> dict[str, Any]:
    """Raises TypeError for an answer that is not of the form that was promised."""
    if isinstance(answer, Failure):
        return {"raised": answer.text}
    if not paired:
        return {"value": encoded(answer)}
    if not (isinstance(answer, tuple | list) and len(answer) == 2):
        raise TypeError("not a pair")
    return {"value": encoded(answer[0]), "derivative": encoded(answer[1])}


def answer_in(record: dict[str, Any]) -> Any:
    if "raised" in record:
        return Failure(str(record["raised"]))
    value = decoded(record["value"])
    return (value, decoded(record["derivative"])) if "derivative" in record else value


def inputs_in(record: dict[str, Any]) -> tuple[Any, ...]:
    return decoded(record["x"]), *map(decoded, record.get("vectors", ()))
