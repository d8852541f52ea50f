"""What the command line shows: progress on a terminal, verdicts and tables."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from kaburi.reports.document import Document

_COLOURS = {"meets": "green", "misses": "red", "undecided": "yellow"}
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


@contextmanager
def saying_once() -> Iterator[None]:
    """A verdict is shown as soon as it is known. When it is shown again, only what is new appears."""
    token = _said.set(set())
    try:
        yield
    finally:
        _said.reset(token)


def say(text: str, style: str | None = None, *, stderr: bool = False) -> None:
    """Print text that may quote a user's file, and so may hold control characters."""
    if (said := _said.get()) is not None:
        if text in said:
            return
        said.add(text)
    console = _console(stderr)
    console.print(
        re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "�", text), style=style, soft_wrap=not console.is_terminal
    )


def answer(question: str) -> str:
    say(question)
    try:
        return input("> ")
    except EOFError:
        return ""


@contextmanager
def progress(pause_at: str = "") -> Iterator[Callable[[str, float], None] | None]:
    """A bar of steps on a terminal, and None elsewhere. It gives way to another bar at ``pause_at``."""
    console = _console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("Reading", total=1)

        def on_step(step: str, done: float) -> None:
            bar.update(task, description=step, completed=done)
            if step == pause_at:
                bar.stop()
                say(f"{step}; a model is compiled the first time that it is used.", "dim", stderr=True)
            else:
                bar.start()

        yield on_step


def show_verdict(document: Document) -> None:
    if document.simulated:
        say("Simulated data: this describes no real structure.", "magenta")
    say(document.verdict.headline, f"bold {_COLOURS[document.status]}")
    for line in document.verdict.lines:
        say(f"- {line}")
    for warning in document.warnings:
        say(f"Warning: {warning}", "yellow", stderr=True)
    if not document.trusted:
        say(f"{document.distrust} The warnings say why.", "bold red", stderr=True)


def show_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(*header, title=title, title_justify="left", title_style="bold", box=None)
    for row in rows:
        table.add_row(*row)
    console = _console()
    console.width = console.width if console.is_terminal else 200
    console.print(table, "")
