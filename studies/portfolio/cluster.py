"""Jobs on dask.distributed, a few at a time, so that memory does not grow with the portfolio."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any

from kaburi.inference.errors import InputError
from kaburi.inference.graph.parallel import thread_count
from kaburi.studies.files.results import library_versions
from kaburi.studies.portfolio.splitting import Job
from kaburi.studies.portfolio.worker import Outcome, assess

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_QUEUED_PER_THREAD = 2


@contextmanager
def connected(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of the ``scheduler``, or else of a cluster on this machine that no other machine can reach."""
    try:
        from distributed import Client, LocalCluster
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
    threads = str(max(thread_count() // workers, 1))
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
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


def completed(client: Any, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
    """Each job with its outcome, as it finishes. Dask reruns the job of a worker that dies."""
    from distributed import KilledWorker, as_completed

    running: dict[str, Job] = {}
    waiting, finishing = iter(jobs), as_completed(loop=client.loop)

    def top_up() -> None:
        room = _QUEUED_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(running)
        for job in islice(waiting, max(room, 0)):
            future = client.submit(assess, job, library_versions(), pure=False)
            running[future.key] = job
            finishing.add(future)

    try:
        top_up()
        for future in finishing:
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(error="each worker that tried it died, perhaps for want of memory.")
            job = running.pop(future.key)
            future.release()
            yield job, outcome
            top_up()
    except (CancelledError, OSError) as error:
        raise InputError(f"the scheduler was lost ({error}). Run the command again: it resumes.") from None
    except ImportError as error:
        raise InputError(
            f"a worker can't run kaburi ({error}). Install it on the scheduler and every worker."
        ) from None
