"""Reading and evaluating .nl files, against the AMPL Solver Library in the same run.

    python benchmarks/tape.py ../shared/problems/large/*.nl.gz

Needs a C compiler and the library (Debian's libamplsolver-dev). Both sides read the same unzipped
file. One evaluation is the objective, the rows, the gradient and the Jacobian at a new point.
Times are the least CPU time of several tries; a ratio below 1 means that slcp is faster.
"""

import argparse
import ctypes
import gzip
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import slcp

PEER = """
#include "asl.h"
static ASL *asl;
void load(char *path) {
  asl = ASL_alloc(ASL_read_fg);
  fg_read(jac0dim(path, (fint)strlen(path)), 0);
}
void unload(void) { if (asl) ASL_free(&asl); }
int entries(void) { return nzc; }
int evaluate(double *x, double *g, double *c, double *jacobian) {
  fint error = 0;
  xknown(x);
  if (n_obj) objval(0, x, &error), objgrd(0, x, g, &error);
  if (n_con) conval(x, c, &error), jacval(x, jacobian, &error);
  xunknown();
  return error;
}
"""
READS, EVALUATIONS = 3, 20


def build_peer(folder: Path) -> ctypes.CDLL:
    (folder / "peer.c").write_text(PEER)
    command = ["cc", "-O2", "-shared", "-fPIC", "-I/usr/include/ampl-netlib-solvers", "peer.c"]
    try:
        subprocess.run([*command, "-o", "peer.so", "-lamplsolver"], cwd=folder, check=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit("This benchmark needs a C compiler and the AMPL Solver Library.")
    return ctypes.CDLL(str(folder / "peer.so"))


def least_time(task: Callable[[], object], tries: int, before: Callable[[], object] = int) -> float:
    times = []
    for _ in range(tries):
        before()
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return min(times)


def measure(peer: ctypes.CDLL, path: Path) -> list[float]:
    """Seconds to read, for slcp and the peer, and then to evaluate."""
    read = least_time(lambda: slcp.read_nl(path), READS)
    peer_read = least_time(lambda: peer.load(bytes(path)), READS, before=peer.unload)
    model = slcp.read_nl(path)._evaluator()
    moves = 0.01 * np.random.default_rng(0).standard_normal((2, model.n))
    points = itertools.cycle(np.clip(model.x0 + moves, model.xl, model.xu))
    outputs = [np.empty(size) for size in (model.n, model.m, peer.entries())]
    addresses = [ctypes.c_void_p(array.ctypes.data) for array in outputs]

    def evaluate() -> None:
        x = next(points)
        model.values(x)
        model.derivatives(x)

    def peer_evaluate() -> None:
        if peer.evaluate(ctypes.c_void_p(next(points).ctypes.data), *addresses):
            raise ArithmeticError("the peer cannot evaluate this model near its start")

    return [read, peer_read, *(least_time(f, EVALUATIONS) for f in (evaluate, peer_evaluate))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path)
    files, ratios = parser.parse_args().files, []
    print(
        f"{'':12}{'read, ms':>10}{'ASL':>9}{'ratio':>7}{'evaluate, ms':>15}{'ASL':>9}{'ratio':>7}"
    )
    with tempfile.TemporaryDirectory() as folder:
        peer, plain = build_peer(Path(folder)), Path(folder, "model.nl")
        for path in files:
            data = path.read_bytes()
            plain.write_bytes(gzip.decompress(data) if path.suffix == ".gz" else data)
            a, b, c, d = 1e3 * np.array(measure(peer, plain))
            ratios.append((a / b, c / d))
            name = path.name.partition(".")[0]
            print(
                f"{name:12}{a:10.1f}{b:9.1f}{a / b:7.2f}{c:15.3f}{d:9.3f}{c / d:7.3f}", flush=True
            )
    read, evaluate = np.exp(np.log(ratios).mean(axis=0))
    print(f"{'geometric mean':31}{read:7.2f}{evaluate:31.3f}")


if __name__ == "__main__":
    main()
