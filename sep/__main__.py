"""`python -m sep` is the same as `sep`."""

import sys

from sep.cli.app import main

if __name__ == "__main__":
    sys.exit(main())
