"""A journal as users read it."""

import os
from typing import Any

import numpy as np

from slcp.model.journal import records
from slcp.model.journal.file import read_heading, read_lines


def read_journal(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """The points that a solve with `journal=path` has evaluated, in order. It may still be running.

    Each is a dict with `x`, the `time` of its first call, and what was found there, under the name
    of each function: "fun", "jac", "constraints[0].fun", "constraints[0].jac" and so on. A
    function that raised an exception of `step_back_on` has NaN, and "raised" gives the text.
    """
    points: dict[bytes, dict[str, Any]] = {}
    with open(path, "rb") as file:
        read_heading(file, os.fsdecode(path))
        for _, record in read_lines(file, os.fsdecode(path)):
            if "fingerprints" in record or "vectors" in record:
                continue
            name, x = record["function"], records.decoded(record["x"])
            point = points.setdefault(np.asarray(x).tobytes(), {"x": x, "time": record.get("time")})
            if "raised" in record:
                point |= {name: np.nan, "raised": record["raised"]}
            else:
                point[name] = records.decoded(record["value"])
            if "derivative" in record:
                point[name.removesuffix("fun") + "jac"] = records.decoded(record["derivative"])
    return list(points.values())
