"""Where tasks run: here, in processes of our own, on any executor, or through a map function."""

import copy
import functools
import os
import pickle
import queue
import sys
from collections.abc import Iterator, Sequence
from concurrent import futures
from typing import Any

from lcp.compiler.interrupts import interrupts_held

ASSUMED_WIDTH = 64  # tasks worth making for an executor whose size is not known
MOST_ON_WINDOWS = 61  # processes that one pool can wait for
PROCESS_NAME = "slcp worker"
UNGUARDED = 86  # the exit code of a worker that ran the user's whole script as it started


class _Shipped:
    """A function that pickles even if it is a lambda or a closure, and does so only once."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.__name__ = "slcp"  # executors label their tasks with it

    def __call__(self, item: Any) -> Any:
        return self.function(item)

    @functools.cached_property
    def payload(self) -> bytes:
        from numba import cloudpickle

        try:
            return cloudpickle.dumps(self.function)
        except Exception as error:
            raise TypeError(
                f"workers: the problem cannot be sent to another process ({error}); "
                "pass workers=ThreadPoolExecutor() instead"
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.payload,)


class Workers:
    """Applies one function to many items. Processes start on first use and end with `close`."""

    def __init__(self, workers: Any, function: Any) -> None:
        self._task = _Shipped(function)
        self._given = None if isinstance(workers, int) else workers
        # A Dask client, or its `map`: their own futures are not standard.
        if hasattr(client := getattr(workers, "__self__", workers), "get_executor"):
            self._given = client.get_executor(pure=False)
        self.width: int = ASSUMED_WIDTH if self._given is not None else workers
        if self.width == -1:
            self.width = cores()
        self._own: futures.ProcessPoolExecutor | None = None
        self._started: list[Any] = []  # the processes of `_own`

    def map(self, items: Sequence[Any]) -> list[Any]:
        """The results in order. An exception in any task comes out here."""
        results = [None] * len(items)
        for k, result, error in self._outcomes(items):
            if error is not None:
                self._check_guard(error)
                raise error
            results[k] = result
        return results

    def outcomes(self, items: Sequence[Any]) -> Iterator[tuple[int, Any, BaseException | None]]:
        """(index, result, exception) as tasks end. One that kills its process harms no other."""
        orphans = []
        for k, result, error in self._outcomes(items):
            if self._own is not None and isinstance(error, futures.BrokenExecutor):
                self._check_guard(error)
                orphans.append(k)
            else:
                yield k, result, error
        if orphans:
            self.close()
        for k in sorted(orphans):  # one at a time, so that a death has a known cause
            ((_, result, error),) = self._outcomes([items[k]])
            if isinstance(error, futures.BrokenExecutor):
                self.close()
            yield k, result, error

    def _outcomes(self, items: Sequence[Any]) -> Iterator[tuple[int, Any, BaseException | None]]:
        if self.width == 1 or (self._given is not None and not hasattr(self._given, "submit")):
            apply = map if self._given is None else self._given
            for k, result in enumerate(apply(self._task, items)):
                yield k, result.result() if hasattr(type(result), "done") else result, None
            return
        executor = self._processes(len(items)) if self._given is None else self._given
        # Unlike `as_completed`, a queue leaves no future locked when Ctrl-C comes.
        pending, done = {}, queue.SimpleQueue[Any]()
        try:
            for k, item in enumerate(items):
                try:
                    with interrupts_held():  # it may start processes
                        pending[future := executor.submit(self._task, item)] = k
                        if isinstance(future, futures.Future):
                            future.add_done_callback(done.put)
                        else:
                            done.put(future)
                except futures.BrokenExecutor as error:
                    yield k, None, error
            for _ in range(len(pending)):
                future = done.get()
                try:
                    yield pending[future], future.result(), None
                except Exception as error:
                    yield pending[future], None, error
        finally:
            for future in pending:
                future.cancel()

    def _processes(self, tasks: int) -> futures.Executor:
        if self._own is None:
            import multiprocessing

            here = multiprocessing.current_process()
            if here.name == PROCESS_NAME and getattr(here, "_inheriting", False):
                os._exit(UNGUARDED)  # the parent says why, once
            assert self._task.payload  # an error is clearer here than from the pool's own thread
            # JAX's and PyTorch's threads do not survive a fork.
            threaded = "jax" in sys.modules or "torch" in sys.modules
            context: Any = copy.copy(multiprocessing.get_context("spawn" if threaded else None))
            context.Process = functools.partial(self._process, context.Process)
            most = min(self.width, MOST_ON_WINDOWS) if sys.platform == "win32" else self.width
            self._own = futures.ProcessPoolExecutor(min(most, max(tasks, 1)), context)
        return self._own

    def _process(self, make: Any, **arguments: Any) -> Any:
        self._started.append(make(**arguments, name=PROCESS_NAME))
        return self._started[-1]

    def _check_guard(self, error: BaseException) -> None:
        if self._own is None or not isinstance(error, futures.BrokenExecutor):
            return
        self._own.shutdown()  # a broken pool ends all its processes, and then their codes are known
        if any(process.exitcode == UNGUARDED for process in self._started):
            raise RuntimeError(
                "workers: each new process runs this script again as it starts; put the script's "
                'work under `if __name__ == "__main__":`'
            ) from None

    @interrupts_held()
    def close(self) -> None:
        """End our own processes without waiting for their tasks, so that Ctrl-C is prompt."""
        if (pool := self._own) is not None:
            self._own, started, self._started = None, self._started, []
            for process in started:
                if process.pid is not None:
                    process.terminate()
            pool.shutdown(cancel_futures=True)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
