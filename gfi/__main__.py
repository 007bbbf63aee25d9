"""Lets `python -m gfi` run the same command line as the installed `gfi` command."""

import sys

from gfi.cli import main

if __name__ == "__main__":
    sys.exit(main())
