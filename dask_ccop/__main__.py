"""`python -m dask_ccop`."""

import sys

from dask_ccop.cli import main

if __name__ == "__main__":
    sys.exit(main())
