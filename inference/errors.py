"""The error for input that a user can mend."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the place and the cure; the command line exits 2 with it.

    Examples
    --------
    >>> isinstance(InputError("seed is -1: give a whole number, 0 or more."), ValueError)
    True
    """


class SamplingError(InputError):
    """The sampler broke down on a model, as it may where there is no posterior."""


@contextmanager
def sampler_failures() -> Iterator[None]:
    """Turns a sampler's own errors, and a panic of its Rust code, into a ``SamplingError``."""
    try:
        yield
    except BaseException as error:
        # The class of a panic is made at run time, so it can't be imported.
        if not isinstance(error, RuntimeError) and type(error).__name__ != "PanicException":
            raise
        raise SamplingError(
            "The sampler broke down, as it does where the posterior is improper or has no finite slope. "
            "Give every variable a proper prior, and check the Potentials."
        ) from error


class InputWarning(UserWarning):
    """Input that can be used, but only with care."""


def failed_call(what: object, inputs: Mapping[Any, Any], error: Exception) -> InputError:
    """The error for a user's own code that raised, with the inputs in full, to repeat the call."""
    values = {key: x.tolist() if 0 < getattr(x, "size", 0) <= 100 else x for key, x in inputs.items()}
    listed = ", ".join(f"{key}={x}" if isinstance(key, str) else str(x) for key, x in values.items())
    return InputError(
        f"{what}({listed}) failed with {type(error).__name__}: {error}. Mend it for these inputs; if they "
        "mean that the structure fails, return a value that says so."
    )


def abridged(names: Iterable[str], most: int, between: str = ", ") -> str:
    """The first few, and how many more there are."""
    names = list(names)
    return between.join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to ``name``, or else lists them all."""
    names = [str(option) for option in valid]
    by_lowercase = {option.lower(): option for option in names}
    near = get_close_matches(name.lower(), by_lowercase, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_lowercase[near[0]]}'?"
    return f"Choose from: {', '.join(names)}." if names else "None is allowed here."
