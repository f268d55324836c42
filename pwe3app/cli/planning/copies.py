"""Runs each of many jobs in a copy of this process: on all cores, and with no effect on others."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from multiprocessing import get_context
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import TypeVar

import click

from pwe3app.cli.common import BadInput
from pwe3app.paths.errors import InvalidQuery

Job = TypeVar("Job")
Result = TypeVar("Result")

_MOST_AT_A_TIME = 8


def in_copies(label: str, run: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Result]:
    """Like ``map``, with a progress bar. A job may raise InvalidQuery."""
    hidden = len(jobs) == 1 or not sys.stderr.isatty()
    early: dict[int, Result] = {}
    with click.progressbar(
        length=len(jobs), label=label, show_pos=True, file=sys.stderr, hidden=hidden
    ) as bar:
        coming = _as_they_come(run, jobs)
        for index in range(len(jobs)):
            while index not in early:
                early.update([next(coming)])
                bar.update(1)
            yield early.pop(index)


def _as_they_come(
    run: Callable[[Job], Result], jobs: Sequence[Job]
) -> Iterator[tuple[int, Result]]:
    context, waiting = get_context("fork"), enumerate(jobs)
    at_a_time = min(len(os.sched_getaffinity(0)), _MOST_AT_A_TIME)
    running: dict[Connection, tuple[int, BaseProcess]] = {}
    try:
        while True:
            for index, job in islice(waiting, at_a_time - len(running)):
                ours, theirs = context.Pipe(duplex=False)
                copy = context.Process(target=_work, args=(run, job, theirs), daemon=True)
                copy.start()
                theirs.close()
                running[ours] = index, copy
            ready = wait(running)
            pipe = next(each for each in running if each in ready)
            index, process = running.pop(pipe)
            try:
                with pipe:
                    result = pipe.recv()
            except EOFError:
                raise BadInput(f"the process that worked on {jobs[index]} died") from None
            process.join()
            if isinstance(result, InvalidQuery):
                raise result
            yield index, result
    finally:
        for _, process in running.values():
            process.kill()


def _work(run: Callable[[Job], Result], job: Job, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its copies.
    gc.disable()  # A collection would touch, and so copy, every page of memory.
    try:
        pipe.send(run(job))
    except InvalidQuery as error:
        pipe.send(error)
