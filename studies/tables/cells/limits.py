"""The largest tables that are read."""

from kaburi.inference.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 50_000_000
# A number, date, grade or header is never longer; the bound keeps pattern matching linear.
MAX_VALUE_LENGTH = 200


def check_shape(name: str, rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name} has more than {limit:,} {what}, the limit. Delete unused rows and columns, "
                "or split the file."
            )


def check_size(name: str, size: int, *, unpacked: bool = False) -> None:
    limit = MAX_UNPACKED_BYTES if unpacked else MAX_FILE_BYTES
    if size > limit:
        raise InputError(
            f"{name} is {size / 1e6:,.0f} MB{' unpacked' if unpacked else ''}; the limit is "
            f"{limit / 1e6:,.0f} MB. Delete unused columns, or split the file."
        )
