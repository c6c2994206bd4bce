"""Feed jobs to a pool a few at a time, so that memory does not grow with their number."""

import pickle
import re
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from ..errors import InputError, KilotwinWarning
from ..runs.recording import Progress
from ..support.cores import available_cores
from .cluster import ClusterPool
from .job_inputs import JobInputs
from .jobs import Job, Reply, try_out
from .pool import LocalPool

Pool = LocalPool | ClusterPool
Label = TypeVar("Label")

MAX_WORKERS = 1024
_MOST_WARNINGS = 10
_POLL_S = 1.0


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is None:
        return
    if scheduler is not None:
        fix = "Leave it out: the cluster decides how many workers there are."
        raise InputError("has no effect beside a scheduler", key="workers", fix=fix)
    if not isinstance(workers, int) or not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"must be a whole number from 1 to {MAX_WORKERS:,}", key="workers")


def open_pool(workers: int | None, scheduler: str | None, jobs: int) -> closing[Pool]:
    if scheduler is not None:
        return closing(ClusterPool(scheduler))
    return closing(LocalPool(max(min(workers or available_cores(), jobs), 1)))


def dispatch(pool: Pool, jobs: Iterable[tuple[Label, Job]]) -> Iterator[tuple[Label, Reply]]:
    """Yield each job's label and reply as it ends. A full disk is raised: it is no job's fault."""
    waiting = iter(jobs)
    running: dict[Any, Label] = {}
    ended: SimpleQueue[Any] = SimpleQueue()
    size, asked_at = pool.size(), time.monotonic()
    while True:
        if time.monotonic() - asked_at > _POLL_S:
            before, size, asked_at = size, pool.size(), time.monotonic()
            if before and not size:
                message = (
                    "The Dask cluster has lost its last worker. Waiting for one; Ctrl-C stops."
                )
                warnings.warn(message, KilotwinWarning, stacklevel=2)
        for label, job in islice(waiting, max(2 * size + 1 - len(running), 0)):
            future = pool.submit(pickle.dumps(job))
            running[future] = label
            future.add_done_callback(ended.put)
        if not running:
            return
        with suppress(Empty):
            future = ended.get(timeout=_POLL_S)
            label = running.pop(future)
            reply: Reply = pickle.loads(pool.result(future))
            if reply.disk_error:
                raise reply.disk_error
            for warning in reply.warnings:
                kind = re.sub(r"[\d,.]+", "", warning)  # Each run has its own figures.
                if kind not in pool.told and len(pool.told) < _MOST_WARNINGS:
                    pool.told.add(kind)
                    warnings.warn(warning, KilotwinWarning, stacklevel=2)
            yield label, reply


def rehearse(pool: Pool, trials: Sequence[tuple[JobInputs, int]], progress: Progress) -> None:
    """Take a step with each pair of inputs and seed, to find bad input before any run.

    The first goes alone, and then one of each firmware, so that each is compiled only once.
    """
    if not trials:
        return
    while not pool.size():
        progress("Waiting for Dask workers", None)
        time.sleep(0.2)
    progress("Compiling the engine and the firmware, unless they are cached", None)
    first_of_firmware: dict[tuple[str, ...], int] = {}
    for index, (job_inputs, _) in enumerate(trials):
        first_of_firmware.setdefault(tuple(i.sha256 for i in job_inputs.images if i), index)
    firsts = list(first_of_firmware.values())
    for indices in (firsts[:1], firsts[1:], sorted(set(range(len(trials))) - set(firsts))):
        jobs = ((index, Job(*trials[index], try_out)) for index in indices)
        for _, reply in dispatch(pool, jobs):
            if reply.bad_input:
                raise InputError(reply.error or "")
