"""Run the command line as ``python -m segstats``."""

from segstats.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
