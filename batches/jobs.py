"""One simulation as a job that can travel, and what a worker does with it."""

import errno
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from ..errors import InputError
from ..runs.inputs import INPUTS_FOLDER
from ..runs.python_code import importing_from
from ..runs.recording import explain
from ..simulator.simulation import Simulation
from .job_inputs import JobInputs

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class Job:
    job_inputs: JobInputs
    seed: int
    work: Callable[[Simulation, Path], Any]
    """Gets the new simulation, and a temporary folder that holds the job's input files."""


@dataclass
class Reply:
    value: Any = None
    error: str | None = None
    bad_input: bool = False
    disk_error: OSError | None = None
    warnings: list[str] = field(default_factory=list)


def perform(pickled_job: bytes, scratch: Path) -> bytes:
    """Return a job's pickled `Reply`, and leave nothing behind that could sway the next job."""
    reply = Reply()
    try:
        job: Job = pickle.loads(pickled_job)
        with tempfile.TemporaryDirectory(dir=scratch) as name:
            folder = Path(name).resolve()
            job.job_inputs.inputs.write(folder)
            with importing_from(sorted(folder.glob(f"{INPUTS_FOLDER}/*"))):
                simulation = job.job_inputs.simulation(job.seed, folder)
                reply.value = job.work(simulation, folder)
        reply.warnings = list(simulation.warnings)
        return bytes(cloudpickle.dumps(reply))
    except BaseException as error:  # A user's code may even call sys.exit().
        if isinstance(error, OSError) and is_disk_full(error):
            return pickle.dumps(Reply(disk_error=error))
        return pickle.dumps(Reply(error=cause_of(error), bad_input=isinstance(error, InputError)))
    finally:
        _forget_modules(scratch)


def try_out(simulation: Simulation, _: Path) -> None:
    """Take one step, which fills the caches."""
    simulation.advance(simulation.scenario.physics.step_s)


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _DISK_FULL


def cause_of(error: BaseException) -> str:
    """Explain a failure, with files under their own names rather than those of their copies."""
    copies = rf"{re.escape(os.path.realpath(tempfile.gettempdir()))}\S*?{INPUTS_FOLDER}.[0-9a-f]+."
    return re.sub(copies, "", explain(error))


def _forget_modules(scratch: Path) -> None:
    inside = os.path.realpath(scratch)
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(inside):
            del sys.modules[name]
    for entry in [entry for entry in sys.path_importer_cache if entry.startswith(inside)]:
        del sys.path_importer_cache[entry]
