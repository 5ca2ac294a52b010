"""Runs a study's tasks on this machine's cores or on a Dask cluster.

Each task seeds itself and results come back in order, so the workers never affect a result.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from onboard.errors import InputError, RunError
from onboard.host.interrupts import Interrupts

T = TypeVar("T")

_CONNECT_TIMEOUT_S = 10
_LOCAL_MEMORY_BYTES = 1.6e9
_INTERRUPT_POLL_S = 0.1


class Pool:
    """Without an executor, tasks run in this process."""

    def __init__(
        self,
        executor: Executor | None = None,
        workers: int = 1,
        bar: Progress | None = None,
        interrupts: Interrupts | None = None,
        folder: Path | None = None,
    ) -> None:
        self.folder = folder
        """Where a study may save its work as it goes."""
        self._interrupts = interrupts or Interrupts()
        self._executor = executor
        self._workers = workers
        self._bar = bar or Progress(disable=True)
        self._line = self._bar.add_task("")

    def say(self, line: str) -> None:
        """Progress in words, which a log file keeps too."""
        # While the bar is shown, it holds standard error and prints the line above itself.
        print(line, file=sys.stderr, flush=True)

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
        # A spare task keeps workers busy while the oldest is awaited. A lone worker needs none.
        ahead = self._workers + (self._workers > 1)
        if isinstance(self._executor, ProcessPoolExecutor):
            ahead = min(ahead, max(1, int(_LOCAL_MEMORY_BYTES / bytes_each)))
        running: deque[Future[T]] = deque()
        try:
            for task in tasks:
                running.append(_submit(self._executor, task))
                if len(running) == ahead:
                    yield self._result(running.popleft())
            while running:
                yield self._result(running.popleft())
        except BrokenExecutor:
            self._interrupts.raise_if_received()
            raise RunError("a worker died, perhaps for lack of memory; try --workers 1") from None
        finally:
            for future in running:
                future.cancel()

    def _result(self, future: Future[T]) -> T:
        while True:
            self._interrupts.raise_if_received()
            if wait([future], _INTERRUPT_POLL_S).done:
                return future.result()


@contextmanager
def open_pool(
    interrupts: Interrupts,
    workers: int | None = None,
    cluster: str | None = None,
    folder: Path | None = None,
) -> Iterator[Pool]:
    """A pool with a progress bar on standard error. By default it uses every core.

    Even a lone worker is another process, so that an interrupt never waits for a long task.
    """
    console = Console(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with ExitStack() as stack:
        if cluster:
            executor, workers = _connect(cluster, stack)
        else:
            workers = workers or _cores()
            executor = stack.enter_context(_processes(workers))
        bar = Progress(
            *columns,
            TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        # A disabled bar still prints an empty line when it is stopped.
        if console.is_terminal:
            stack.enter_context(bar)
        yield Pool(executor, workers, bar, interrupts, folder)
    interrupts.raise_if_received()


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


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    """Workers that drop their tasks and end as soon as this process fails or is killed."""
    # Forking would copy the progress bar's thread and locks.
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    with theirs, ours, ProcessPoolExecutor(workers, context, _end_with, (theirs,)) as executor:
        try:
            yield executor
        except BaseException:
            ours.close()
            raise


def _submit(executor: Executor, task: Callable[[], T]) -> Future[T]:
    # This may start a worker, which inherits the mask. Ctrl-C reaches every worker, and one that
    # was still importing would answer it with a traceback.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        return executor.submit(task)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with(lifeline: Connection) -> None:
    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    # As in the command's own process: flights make many small objects, and few cycles.
    gc.set_threshold(10_000)
    threading.Thread(target=watch, daemon=True).start()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
