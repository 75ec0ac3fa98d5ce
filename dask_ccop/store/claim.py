"""One driver at a time.

Each driver writes a claim of its own and then looks for others, so two that start together
cannot both miss each other. No clocks are compared: a claim is alive while its process is, or,
seen from another machine, while its content keeps changing.
"""

import contextlib
import itertools
import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from dask_ccop.errors import StoreError
from dask_ccop.store import keys
from dask_ccop.store.files import Files

HEARTBEAT_SECONDS = 2.0
LEASE_SECONDS = 20.0
_ATTEMPTS = 4

_log = logging.getLogger(__name__)


def _process_space() -> str:
    """Names the set of processes that this one can see. Containers often share a host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode()}"


def _started(pid: int) -> float | None:
    """Seconds from boot to the start of a live process, which tells a reused pid apart."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return process.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        return None


def _holder(content: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        return {}


def _runs_here(holder: dict[str, Any]) -> bool | None:
    """None if the holder is out of this machine's sight."""
    if holder.get("space") != _process_space():
        return None
    started = _started(holder["pid"])
    return started is not None and abs(started - holder["started"]) < 5


def _is_alive(files: Files, key: str, content: bytes) -> bool:
    if (known := _runs_here(_holder(content))) is not None:
        return known
    _log.info(
        "Another machine has claimed %s; watching up to %.0f s for signs of life.",
        files,
        LEASE_SECONDS,
    )
    deadline = time.monotonic() + LEASE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 4)
        if (latest := files.get(key)) != content:
            return latest is not None
    return False


def _describe(content: bytes) -> str:
    holder = _holder(content)
    return f"process {holder.get('pid', '?')} on {holder.get('host', '?')}"


def _claims(files: Files) -> Iterator[tuple[str, bytes]]:
    for key in list(files.list(keys.CLAIMS)):
        if (content := files.get(key)) is not None:
            yield key, content


def claimants(files: Files) -> list[str]:
    """Who may be running, judged at a glance."""
    return [_describe(c) for _, c in _claims(files) if _runs_here(_holder(c)) is not False]


def _live_rival(files: Files, own: str) -> str | None:
    """Dead claims are removed on the way, which is what stops their leftover workers."""
    for key, content in _claims(files):
        if key != own:
            if _is_alive(files, key, content):
                return _describe(content)
            files.delete(key)
    return None


@contextlib.contextmanager
def claimed(files: Files) -> Iterator[str]:
    """Hold the store, and yield the claim's key. A writer checks first that the key exists."""
    key = keys.join(keys.CLAIMS, uuid.uuid4().hex)
    beats = itertools.count()
    stop = threading.Event()
    pid = os.getpid()
    me = {
        "host": socket.gethostname(),
        "pid": pid,
        "space": _process_space(),
        "started": _started(pid),
    }

    def beat() -> None:
        files.put(key, json.dumps(me | {"beat": next(beats)}).encode())

    def keep_beating() -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):  # the blocks' own writes report a failing store
                if files.get(key) is None:
                    return
                beat()

    for _ in range(_ATTEMPTS):
        if (rival := _live_rival(files, key)) is None:
            beat()
            if set(files.list(keys.CLAIMS)) == {key}:
                break
            files.delete(key)
        time.sleep(random.uniform(0, 0.2))
    else:
        raise StoreError(
            f"{files} is in use by another run ({rival or 'starting now'}). Stop it, or wait."
        )
    heart = threading.Thread(target=keep_beating, name="dask-ccop claim", daemon=True)
    heart.start()
    try:
        yield key
    finally:
        stop.set()
        heart.join()
        with contextlib.suppress(OSError):
            still_held = files.get(key) is not None
            files.delete(key)
            if still_held:
                files.tidy()
