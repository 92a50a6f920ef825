"""Run the command line as ``python -m opalg``."""

from opalg.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
