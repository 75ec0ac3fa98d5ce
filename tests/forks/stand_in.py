"""Takes Python's place, as `stand_in.py SOCKET ARGUMENTS`, and ends as the server's fork does."""

import contextlib
import marshal
import os
import signal
import socket
import sys

PASSED_ON = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2
ENTRANCES = "multiprocessing.spawn", "dask_ccop.engine.child", "dask_ccop.cli"


def is_worth_a_fork(arguments):
    match arguments:
        case "-B" | "-P", *rest:
            return is_worth_a_fork(rest)
        case "-m", module, *_:
            return module.partition(".")[0] in ("dask", "dask_ccop", "distributed")
        case "-c", code, *_:
            return any(f"from {module} import" in code for module in ENTRANCES)
        case script, *_:
            return script.endswith(".py") and imports_the_package(script)


def imports_the_package(script):
    with open(script) as file:
        return "import dask_ccop as cc" in file.read()


def open_files():
    # The listing's own descriptor has closed by the time of the test.
    listed = os.listdir("/proc/self/fd")
    return [int(fd) for fd in listed if os.path.exists(f"/proc/self/fd/{fd}")]


def main(address, *arguments):
    if not is_worth_a_fork(arguments):
        os.execv(sys.executable, [sys.executable, *arguments])
    files = open_files()
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(address)
    socket.send_fds(connection, [b"!"], files)
    connection.sendall(marshal.dumps((arguments, files, os.getcwd(), dict(os.environ))))
    answers = connection.makefile()
    pid = int(answers.readline())

    def pass_on(number, _):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)

    for number in PASSED_ON:
        signal.signal(number, pass_on)
    status = int(answers.readline() or -signal.SIGKILL)
    if status < 0:
        if -status != signal.SIGKILL:
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    os._exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
