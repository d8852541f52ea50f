"""Jobs on dask.distributed, a few at a time, so that memory does not grow with the portfolio."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from kaburi.inference.errors import InputError
from kaburi.inference.graph.parallel import thread_count
from kaburi.inference.versions import library_versions
from kaburi.studies.portfolio.splitting import Job
from kaburi.studies.portfolio.worker import Outcome, assess

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_QUEUED_PER_THREAD = 2
_WORKER_BYTES = 1.5e9  # a fit peaks near 0.75 GB, and compiled graphs gather
_LOOK_SECONDS, _PATIENCE_LOOKS = 5.0, 60


@contextmanager
def connected(scheduler: str | None, workers: int | None, jobs: int = 1) -> Iterator[Any]:
    """A client of the ``scheduler``, or else of a cluster on this machine that no other machine can reach."""
    try:
        from distributed import Client, LocalCluster, system
    except ImportError:
        raise InputError('portfolios need dask. In the checkout, run: pip install ".[portfolio]"') from None
    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no scheduler answers at {scheduler} ({error}). Check the address, or leave it out."
            ) from None
        with client:
            yield client
        return
    workers = workers or max(min(thread_count(), jobs, int(system.MEMORY_LIMIT / _WORKER_BYTES) - 1), 1)
    threads = str(max(thread_count() // workers, 1))
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,  # with a share, dask would pause a worker near it for ever
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            env={"KABURI_THREADS": threads},
            config={"distributed.worker.profile.enabled": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _standstill(client: Any) -> str:
    """Why no job can run, if none can."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    if not workers:
        return "the scheduler has no worker"
    return (
        "every worker is paused for want of memory" if all(w["status"] == "paused" for w in workers) else ""
    )


def _finished(client: Any, futures: list[Any], on_wait: Callable[[str], None]) -> set[Any]:
    """Those that finish first. A paused worker never resumes by itself, as its memory is not dask's."""
    from distributed import wait

    idle = 0
    while idle < _PATIENCE_LOOKS:
        with suppress(TimeoutError), client.as_current():
            return wait(futures, timeout=_LOOK_SECONDS, return_when="FIRST_COMPLETED").done
        cause = _standstill(client)
        idle = idle + 1 if cause else 0
        if idle == 1:
            on_wait(f"Waiting: {cause}")
    raise InputError(
        f"{cause}. Start workers with {_WORKER_BYTES / 1e9:g} GB or more each, and run the command again: "
        "it resumes."
    )


def _outcomes(
    client: Any, jobs: Sequence[Job], on_wait: Callable[[str], None], *, alone: bool
) -> Iterator[tuple[Job, Outcome | None]]:
    """None for a job that was on too many workers when they died."""
    from distributed import KilledWorker

    waiting, running = iter(jobs), dict[Any, Job]()
    while True:
        room = 1 if alone else _QUEUED_PER_THREAD * max(sum(client.nthreads().values()), 1)
        for job in islice(waiting, max(room - len(running), 0)):
            running[client.submit(assess, job, library_versions(), pure=False)] = job
        if not running:
            return
        for future in _finished(client, list(running), on_wait):
            outcome = None
            with suppress(KilledWorker):
                outcome = future.result()
            yield running.pop(future), outcome
            future.release()


def completed(
    client: Any, jobs: Sequence[Job], on_wait: Callable[[str], None] = lambda _: None
) -> Iterator[tuple[Job, Outcome]]:
    """Each job with its outcome, as it finishes. Dask blames all that are queued on a worker that dies, so
    those are tried again alone."""
    died, suspects = Outcome(error="each worker that tried it died, perhaps for want of memory."), []
    try:
        for job, outcome in _outcomes(client, jobs, on_wait, alone=False):
            if outcome is None:
                suspects.append(job)
            else:
                yield job, outcome
        for job, outcome in _outcomes(client, suspects, on_wait, alone=True):
            yield job, outcome or died
    except (CancelledError, OSError) as error:
        raise InputError(f"the scheduler was lost ({error}). Run the command again: it resumes.") from None
    except ImportError as error:
        raise InputError(
            f"a worker can't run kaburi ({error}). Install it on the scheduler and every worker."
        ) from None
