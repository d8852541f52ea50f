"""The application and its exit statuses. Commands import what they need, so that --help never loads PyMC."""

import gc
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter

from kaburi.inference.errors import InputError, InputWarning
from kaburi.inference.garbage import keep_freed_memory, rare_collections

DONE, BAD_INPUT, NOT_TO_BE_TRUSTED, INTERRUPTED = 0, 2, 3, 130
Pairs = Annotated[tuple[str, ...], Parameter(show_default=False)]

app = App(
    name="kaburi",
    help="Bayesian reliability of concrete structures.\n\n"
    "Exit status: 0 done; 2 bad input; 3 results written but not to be trusted.",
    version=lambda: version("kaburi"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)


def shown(document: Any, report: Path) -> int:
    from kaburi.studies.cli.terminal import say, show_verdict

    show_verdict(document)
    say(f"Report: {report}")
    return DONE if document.trusted else NOT_TO_BE_TRUSTED


def folder_for(study: Path, out: Path | None, name: str) -> Path:
    """Where the results go. A slip in the study, or a folder that is shut, is reported before PyMC loads."""
    from kaburi.studies.files.reading import read_study
    from kaburi.studies.files.writing import check_writable

    read_study(study)
    folder = out or study.parent / name
    check_writable(folder)
    return folder


def reported(make: Callable[[], Any], study: Path, out: Path | None, name: str) -> int:
    folder = folder_for(study, out, name)
    found = make()
    return shown(found.document, found.write(folder))


@contextmanager
def on_all_cores() -> Iterator[None]:
    if "numpy" not in sys.modules:  # the idle threads of BLAS would spin on the cores that our tasks need
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from kaburi.inference.graph.parallel import thread_count
    from kaburi.inference.processes import forking

    keep_freed_memory()
    with forking(thread_count()):
        yield


@rare_collections()
def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page has no β, and would garble Japanese in a CSV
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    warnings.simplefilter("ignore", InputWarning)  # the verdict lists them
    try:
        return app(arguments, exit_on_error=False) or DONE
    except CycloptsError:
        return BAD_INPUT
    except InputError as error:
        from kaburi.studies.cli.terminal import say

        say(f"Error: {error}", "red", stderr=True)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Stopped. Results that were already written are whole.", file=sys.stderr)
        return INTERRUPTED
    finally:
        if arguments is None:  # the process ends now, and Python would first spend a second on its graphs
            gc.freeze()
