"""`python -m gfi`."""

import sys

from gfi.cli import main

if __name__ == "__main__":
    sys.exit(main())
