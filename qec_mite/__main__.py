"""Run the command line as `python -m qec_mite`."""

import sys

from qec_mite.cli import main

if __name__ == "__main__":
    sys.exit(main())
