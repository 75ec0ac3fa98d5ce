"""A stand-in for S3, on loopback."""

import contextlib
import subprocess
import sys
import urllib.request

from helpers import background, free_port, wait_for


@contextlib.contextmanager
def s3_server(bucket, log=subprocess.DEVNULL):
    """Yields the endpoint. The log gets a line for each request."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with background(*command, stderr=log) as server:
        wait_for(server.net_connections)
        endpoint = f"http://127.0.0.1:{port}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{endpoint}/{bucket}", method="PUT")).close()
        yield endpoint
