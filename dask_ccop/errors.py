"""The errors that the package raises on purpose, and its one warning."""


class CcopError(Exception):
    """A problem that the message explains in full, so the command line shows no traceback."""


class InputError(CcopError, ValueError):
    """The data, an argument or a study is not usable."""


class StoreError(InputError):
    """A store is absent, incomplete, damaged, in use, or holds something else."""


class RunError(CcopError, RuntimeError):
    """A run stopped early. What it finished is kept, and running it again resumes."""


class MachineError(RunError):
    """A block could not be finished here and now, but may be later or elsewhere."""


def is_machine_error(error: BaseException | None) -> bool:
    """Whether a disk, a network, memory or an installation is at fault, and not the sample."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, OSError | MemoryError | ImportError | MachineError):
            return True
        seen.add(id(error))
        error = error.__cause__
    return False


class DataWarning(UserWarning):
    """The result stands, with a caveat: rows were dropped, say, or the data are thin there."""
