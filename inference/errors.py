"""The error for input that a user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place and the cure; the command line exits 2 with it.

    Examples
    --------
    >>> isinstance(InputError("seed is -1: give a whole number, 0 or more."), ValueError)
    True
    """


class InputWarning(UserWarning):
    """Input that can be used, but only with care."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to ``name``, or else lists them all."""
    names = [str(option) for option in valid]
    by_lowercase = {option.lower(): option for option in names}
    near = get_close_matches(name.lower(), by_lowercase, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_lowercase[near[0]]}'?"
    return f"Choose from: {', '.join(names)}." if names else "None is allowed here."
