"""A model that calls external functions, as a problem and as an evaluator."""

import ctypes
import functools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lcp.compiler.jit import Indices, Vector
from slcp.nl.external import calls
from slcp.nl.external.library import LOCK, find, services
from slcp.nl.external.sites import Sites, couplings
from slcp.nl.file.errors import printable
from slcp.nl.model import TapeEvaluator, TapeProblem
from slcp.nl.tape.hessian import BENDS, Outline, SecondOrder, curved_nodes, outline_hessian
from slcp.nl.tape.layout import Tape

MAX_BENDS = 10**7  # second derivatives over all sites; a model with more goes without them
QUOTED = 300  # characters of a library's complaint


class CallingProblem(TapeProblem):
    _smooth = False  # nothing is known of the libraries

    def __init__(
        self, tape: Tape, start: Vector, lower: Vector, upper: Vector, sites: Sites
    ) -> None:
        super().__init__(tape, start, lower, upper)
        self._sites = sites

    def _evaluator(self) -> "CallingEvaluator":
        return CallingEvaluator(self)

    def _complaint(self, x: Vector) -> str:
        return self._evaluator().complaint(x)

    @functools.cached_property
    def _curves(self) -> bool:
        return self._sites.bend_starts[-1] <= MAX_BENDS and self._evaluator().gives_bends()

    @functools.cached_property
    def _couplings(self) -> tuple[Indices, Indices, Indices]:
        left, right, bends = couplings(self._sites, self._tape)
        return left, right, bends + BENDS * curved_nodes(self._tape).size

    @functools.cached_property
    def _hessian_outline(self) -> Outline:
        return outline_hessian(self._tape, self._couplings)


@contextmanager
def _inside() -> Iterator[None]:
    """While the libraries are being called, and their complaints can be read."""
    with LOCK:
        try:
            yield
        finally:
            services().scratch.clear()


class CallingEvaluator(TapeEvaluator):
    _problem: CallingProblem
    hand_written = True

    def __init__(self, problem: CallingProblem) -> None:
        super().__init__(problem)
        self._sites = sites = problem._sites
        found = [find(name, sites.libraries) for name in sites.names]
        addresses, _, _, private = np.array(found, np.int64)[sites.functions].T
        texts = [ctypes.create_string_buffer(text) for text in sites.strings]
        pointers = np.array([*map(ctypes.addressof, texts)], np.int64)[sites.string_numbers]
        places, constant = sites.places.astype(np.int32), sites.constant.copy()
        reals, slopes = np.zeros((2, sites.edges.size))
        real_starts, string_starts = sites.real_starts, sites.string_starts

        records = np.zeros((sites.nodes.size, calls.WORDS), np.int64)
        for word, array, starts in (
            (calls.PLACES, places, real_starts + string_starts), (calls.REALS, reals, real_starts),
            (calls.STRINGS, pointers, string_starts), (calls.CONSTANT, constant, real_starts),
        ):  # fmt: skip
            records[:, word] = array.ctypes.data + array.itemsize * starts[:-1]
        records[:, calls.PRIVATE] = private
        records[:, calls.SERVICES] = records[:, calls.MEMORY] = services().address
        halves = records.view(np.int32)  # the counts are ints, two to a word
        halves[:, 2 * calls.COUNTS] = halves[:, 2 * calls.INPUTS] = np.diff(
            real_starts + string_starts
        )
        halves[:, 2 * calls.COUNTS + 1] = np.diff(real_starts)
        halves[:, 2 * calls.STRING_INPUTS] = np.diff(string_starts)

        self._pointed_to = texts, pointers, places
        self._complaints = np.zeros(sites.nodes.size, np.int64)
        self._caller = calls.new_caller(
            sites.nodes, addresses.copy(), records.ravel(), real_starts, sites.edges, constant,
            reals, slopes, self._complaints, records.ctypes.data, slopes.ctypes.data,
        )  # fmt: skip

    @property
    def has_hessian(self) -> bool:  # type: ignore[override]
        return self._problem._curves

    has_hessian_product = has_hessian

    def solve_blocks(self, *_: object) -> None:
        """The libraries are called only in whole sweeps."""

    def native(self) -> None:
        """Requests come through Python, which holds the lock."""

    def _move(self, x: Vector) -> float:
        self._x[:] = x
        if not np.array_equal(self._x, self._values[: self.n]):
            with _inside():
                calls.forward_with_calls(self._machine, self._caller, self._x)
        return float(self._values[self._problem._tape.objective])

    @functools.cached_property
    def _varies(self) -> np.ndarray:
        """For each site, whether any argument does."""
        return np.diff(np.r_[0, np.cumsum(1 - self._sites.constant)][self._sites.real_starts]) > 0

    def bend(self, weights: Vector | None, bends: Vector) -> None:
        """The sites' second derivatives, times `weights` or else their adjoints."""
        weights = self._adjoints[self._sites.nodes] if weights is None else weights
        with _inside():
            calls.bend_sites(
                self._machine, self._caller, np.where(self._varies, weights, 0.0),
                self._sites.bend_starts, bends, bends.ctypes.data,
            )  # fmt: skip

    def gives_bends(self) -> bool:
        """Whether each function gives second derivatives at the start, at one site at least."""
        self._move(self.x0)
        sites = self._sites
        asked = self._varies & (self._complaints == 0) & np.isfinite(self._values[sites.nodes])
        self.bend(asked * 1.0, np.empty(sites.bend_starts[-1]))
        giving = sites.functions[asked & (self._complaints == 0)]
        return bool(np.isin(sites.functions[self._varies], giving).all())

    def complaint(self, x: Vector) -> str:
        with _inside():
            calls.forward_with_calls(self._machine, self._caller, np.array(x, float))
            if not (sites := np.flatnonzero(self._complaints)).size:
                return ""
            address, said = int(self._complaints[sites[0]]), "gave no derivatives"
            if address != calls.SILENT:  # a leading quote marks a complaint about derivatives
                text = ctypes.string_at(address).decode(errors="replace").lstrip("'\"")
                said = f"said: {text[:QUOTED].strip().rstrip('.')}"
        name = self._sites.names[self._sites.functions[sites[0]]].decode(errors="replace")
        return printable(f"The external function {name} {said}.")

    @functools.cached_property
    def _second_order(self) -> SecondOrder:
        return _CallingSecondOrder(self)


class _CallingSecondOrder(SecondOrder):
    def __init__(self, model: CallingEvaluator) -> None:
        super().__init__(model._problem._tape, model._machine, model._slopes, model.counts)
        self._model, self._own = model, self._bends.size
        self._bends = np.zeros(self._own + model._sites.bend_starts[-1])

    def _bend(self) -> None:
        super()._bend()
        self._model.bend(None, self._bends[self._own :])

    def product(self, v: Vector) -> Vector:
        own, entries = super().product(v), self._model._problem._couplings
        calls.multiply_sites(self._machine, *entries, self._bends, self._tangents, self._adjoints)
        return own + self._adjoints[: self._tape.n]
