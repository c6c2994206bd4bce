"""Run jobs on a Dask cluster.

Each thread of a Dask worker hands its jobs to a process of its own. So threads run in parallel,
a crashing run spares the Dask worker, and a run is made exactly as it is in a local pool.
"""

import pickle
from typing import Any

from ..errors import InputError, KilotwinError
from ..version import VERSION
from .jobs import Reply
from .pool import Workers

_CONNECT_TIMEOUT_S = 10

WORKERS_OF_THIS_NODE = Workers()


class ClusterPool:
    """Runs jobs on the workers of a Dask scheduler."""

    shares_disk = False

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            fix = 'Install it with: pip install "dask[distributed]"'
            raise InputError("needs Dask, the 'cluster' extra", key="scheduler", fix=fix) from None
        self._address = address
        try:
            self._client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error})",
                key="scheduler",
                fix="Give the address that 'dask scheduler' prints, such as tcp://HOST:8786.",
            ) from None

    def size(self) -> int:
        """The threads of all workers, which may come and go."""
        try:
            return int(sum(self._client.nthreads().values()))
        except Exception as error:
            raise self._broken(error) from error

    def submit(self, job: bytes) -> Any:
        # Being local, this function travels by value: the scheduler needs no Kilotwin.
        def kilotwin_run(job: bytes, version: str) -> bytes:
            from importlib import import_module

            if (found := import_module("kilotwin").__version__) != version:
                raise RuntimeError(f"a worker has Kilotwin {found}, not {version}")
            cluster = import_module("kilotwin.batches.cluster")
            return bytes(cluster.WORKERS_OF_THIS_NODE.call(job))

        try:
            return self._client.submit(kilotwin_run, job, VERSION, pure=False)
        except Exception as error:
            raise self._broken(error) from error

    def result(self, future: Any) -> bytes:
        from distributed import KilledWorker

        try:
            return bytes(future.result())
        except KilledWorker:
            return pickle.dumps(Reply(error="Each Dask worker that took this run died."))
        except Exception as error:
            raise self._broken(error) from error
        finally:
            future.release()

    def close(self) -> None:
        self._client.close()

    def _broken(self, error: Exception) -> KilotwinError:
        return KilotwinError(
            f"The Dask cluster at {self._address} failed: {type(error).__name__}: {error}\n"
            f"Its scheduler must be running, and every worker needs Kilotwin {VERSION}."
        )
