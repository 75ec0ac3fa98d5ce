"""`python -m forks SCRIPT`: with a server of its own, as another network namespace needs."""

import runpy
import sys

from forks import fork_server, python_is

del sys.argv[0]
with fork_server() as stand_in, python_is(stand_in):
    runpy.run_path(sys.argv[0], run_name="__main__")
