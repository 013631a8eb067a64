"""The ``segstats`` command.

`command` runs it: `flags` parses the arguments, `reading` loads the columns, and `fitting` fits them.
`groups` handles ``--by``, and `large_parquet` handles a file that is read out of core.
"""

from segstats.cli.command import main

__all__ = ["main"]
