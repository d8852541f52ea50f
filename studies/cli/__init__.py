"""The command line."""

from kaburi.studies.cli import commands, file_commands, stock_commands  # noqa: F401  (they register)
from kaburi.studies.cli.app import main

__all__ = ["main"]
