"""The command line."""

from kaburi.studies.cli.commands import main

__all__ = ["main"]
