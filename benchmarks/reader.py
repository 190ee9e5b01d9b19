"""How the time and memory of reading a .nl file grow with its size, for files of awkward shapes.

    python benchmarks/reader.py

Each shape is read at two sizes, ten times apart, and each reading has a process of its own. Time is
the least CPU time of several tries. Memory is the growth of the peak resident size, on Linux.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

READS = 3


def model(body: str, n: int = 1, m: int = 0, defined: int = 0) -> str:
    header = f"g3 1 1 0\n{n} {m} 1 0 0\n{m} 1\n0 0\n{n} {n} {n}\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n"
    return f"{header}{defined} 0 0 0 0\n{body}r\n" + "3\n" * m + "b\n" + "3\n" * n


def each(size: int, line: Callable[[int], str]) -> str:
    return "".join(map(line, range(size)))


def long_sum(size: int) -> str:
    return model(f"O0 0\no54\n{size}\n" + each(size, lambda j: f"o41\nv{j}\n"), size)


def many_rows(size: int) -> str:
    rows = each(size, lambda i: f"C{i}\no2\nv{i}\no44\nv{i + 1}\n")
    return model(rows + "O0 0\nn0\n", size + 1, size)


def deep_nesting(size: int) -> str:
    return model("C0\n" + "o41\no1\nv0\n" * size + "v0\nO0 0\nn0\n", m=1)


def linear_definitions(size: int) -> str:
    links = each(size, lambda k: f"V{k + 1} 1 0\n{k} 0.5\nn{k + 1}\n")
    return model(f"{links}O0 0\no41\nv{size}\n", defined=size)


def shared_recurrence(size: int) -> str:
    links = each(size, lambda k: f"V{k + 1} 0 0\no46\nv{k}\nC{k}\nv{k + 1}\n")
    return model(links + "O0 0\nn0\n", m=size, defined=size)


def undefined_constants(size: int) -> str:
    """No NaN equals another, so none of these is found again in the table of nodes."""
    return model(f"O0 0\no54\n{size}\n" + "o48\nv0\no39\nn-1\n" * size)


SHAPES = (
    long_sum,
    many_rows,
    deep_nesting,
    linear_definitions,
    shared_recurrence,
    undefined_constants,
)


def peak_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(small: Path, path: Path) -> tuple[float, int]:
    import slcp

    slcp.read_nl(small)  # loads the kernels
    before, times, peaks = peak_bytes(), [], []
    for _ in range(READS):
        start = time.process_time()
        slcp.read_nl(path)
        times.append(time.process_time() - start)
        peaks.append(peak_bytes())
    return min(times), peaks[0] - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=200_000, help="terms in the smaller file")
    size = parser.parse_args().size
    print(f"{'':20}{'file, MB':>9}{'time, s':>9}{'memory, MB':>12}   growth of each")
    with tempfile.TemporaryDirectory() as folder:
        small, path = Path(folder, "small.nl"), Path(folder, "model.nl")
        for shape in SHAPES:
            small.write_text(shape(2))
            found = []
            for terms in size, 10 * size:
                length = path.write_text(shape(terms))
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    found.append((length, *pool.apply(measure, (small, path))))
            length, seconds, memory = found[1]
            growth = "".join(f"{large / little:6.1f}" for little, large in zip(*found, strict=True))
            figures = f"{length / 1e6:9.1f}{seconds:9.2f}{memory / 1e6:12.0f}"
            print(f"{shape.__name__:20}{figures} {growth}", flush=True)


if __name__ == "__main__":
    main()
