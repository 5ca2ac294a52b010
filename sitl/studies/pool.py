"""Runs a study's tasks on this machine's cores or on a Dask cluster.

Each task seeds itself and results come back in order, so the workers never affect a result.
"""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from onboard.errors import InputError, RunError

T = TypeVar("T")

_CONNECT_TIMEOUT_S = 10
_LOCAL_MEMORY_BYTES = 1.6e9


class Pool:
    """Without an executor, tasks run in this process."""

    def __init__(
        self, executor: Executor | None = None, workers: int = 1, bar: Progress | None = None
    ) -> None:
        self._executor = executor
        self._workers = workers
        self._bar = bar or Progress(disable=True)
        self._line = self._bar.add_task("")

    def run(
        self, label: str, tasks: Sequence[Callable[[], T]], bytes_each: float = 1
    ) -> Generator[T, None, None]:
        """Each task's result, in order. Few tasks run ahead, so stopping early wastes little."""
        self._bar.update(self._line, description=label, completed=0, total=len(tasks))
        for result in self._results(tasks, bytes_each):
            self._bar.advance(self._line)
            yield result

    def _results(self, tasks: Sequence[Callable[[], T]], bytes_each: float) -> Iterator[T]:
        if self._executor is None:
            yield from (task() for task in tasks)
            return
        ahead = self._workers + 1
        if isinstance(self._executor, ProcessPoolExecutor):
            ahead = min(ahead, max(1, int(_LOCAL_MEMORY_BYTES / bytes_each)))
        running: deque[Future[T]] = deque()
        try:
            for task in tasks:
                running.append(self._executor.submit(task))
                if len(running) == ahead:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except BrokenExecutor:
            raise RunError("a worker died, perhaps for lack of memory; try --workers 1") from None
        finally:
            for future in running:
                future.cancel()


@contextmanager
def open_pool(workers: int | None = None, cluster: str | None = None) -> Iterator[Pool]:
    """A pool with a progress bar on standard error. By default it uses every core."""
    console = Console(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with ExitStack() as stack:
        executor: Executor | None = None
        if cluster:
            executor, workers = _connect(cluster, stack)
        elif (workers := workers or _cores()) > 1:
            # Forking would copy the progress bar's thread and locks.
            context = multiprocessing.get_context("spawn")
            executor = stack.enter_context(ProcessPoolExecutor(workers, context, _die_quietly))
        bar = Progress(
            *columns,
            TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        # A disabled bar still prints an empty line when it is stopped.
        yield Pool(executor, workers, stack.enter_context(bar) if console.is_terminal else bar)


def _connect(address: str, stack: ExitStack) -> tuple[Executor, int]:
    from distributed import Client

    try:
        client = stack.enter_context(Client(address, timeout=_CONNECT_TIMEOUT_S))
    except ValueError as error:
        raise InputError(f"--cluster {address}: expected tcp://HOST:PORT ({error})") from None
    except OSError:
        raise RunError(f"--cluster {address}: no Dask scheduler answered there") from None
    threads = sum(client.nthreads().values())
    if not threads:
        raise RunError(f"--cluster {address}: the scheduler has no workers")
    return client.get_executor(pure=False), threads


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _die_quietly() -> None:
    """Ctrl-C reaches every worker, but only the parent should report it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
