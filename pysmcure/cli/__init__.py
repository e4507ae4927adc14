"""The command line."""

from pysmcure.cli.arguments import build_parser, main

__all__ = ["build_parser", "main"]
