"""S3, against a moto server on loopback."""

import subprocess
import sys
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import xarray as xr
from helpers import (
    COMMAND,
    background,
    free_port,
    separate_cluster,
    small_study,
    wait_for,
    write_study,
)

import dask_ccop as cc
from dask_ccop.store.files import open_files

KEYS = {
    "access_key_id": "dummy-key-id",
    "secret_access_key": "dummy-secret-value",
    "region": "us-east-1",
}


def flags(options):
    return [f"--storage-option={key}={value}" for key, value in options.items()]


@pytest.fixture(scope="module")
def options():
    port = free_port()
    with background(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port) as server:
        wait_for(server.net_connections)
        endpoint = f"http://127.0.0.1:{port}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{endpoint}/bucket", method="PUT")).close()
        yield KEYS | {"endpoint": endpoint}


def test_separate_scheduler_and_workers_write_to_s3(options, tmp_path):
    study, log = write_study(tmp_path / "study.toml", chunks={"replicate": 2}), tmp_path / "log"
    with log.open("w") as file, separate_cluster(stderr=file) as (address, _):
        command = [*COMMAND, "run", study, "--store", "s3://bucket/a", "--scheduler", address]
        done = subprocess.run([*command, *flags(options)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    xr.testing.assert_equal(
        cc.open_results("s3://bucket/a", storage_options=options), small_study().to_dataset()
    )
    files = open_files("s3://bucket/a", options)
    written = (
        b"".join(map(files.get, files.list()))
        + (done.stdout + done.stderr).encode()
        + log.read_bytes()
    )
    assert b"dummy-" not in written


def test_repair_and_growth(options, client, cli):
    url, study = "s3://bucket/b", small_study(chunks={"replicate": 2})
    cc.run(study.with_replicates(3), url, client, storage_options=options)
    open_files(url, options).put("tau/c/0/0/0", b"rubbish")
    assert cli("status", url, "--verify", *flags(options))[0] == 1
    xr.testing.assert_equal(
        cc.run(study, url, client, storage_options=options), study.to_dataset().compute()
    )
    assert cli("status", url, "--verify", *flags(options))[0] == 0


def test_a_missing_bucket_is_one_clear_error(options, cli, tmp_path):
    study = write_study(tmp_path / "study.toml")
    status, _, errors = cli("run", study, "--store", "s3://absent/a", *flags(options))
    assert (status, errors.count("\n"), "s3://absent/a" in errors) == (2, 1, True)


def test_passing_errors_are_retried_and_refusals_hide_the_key():
    answers = [403, 200, 503, 500]

    class Flaky(BaseHTTPRequestHandler):
        def do_PUT(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(answers.pop())
            self.send_header("ETag", "1")
            self.end_headers()
            self.wfile.write(b"<AWSAccessKeyId>dummy-key-id</AWSAccessKeyId>")

    with ThreadingHTTPServer(("127.0.0.1", 0), Flaky) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            files = open_files(
                "s3://bucket/c", KEYS | {"endpoint": f"http://127.0.0.1:{server.server_port}"}
            )
            files.put("key", b"value")
            with pytest.raises(OSError, match=r"403.*\*\*\*") as refusal:
                files.put("key", b"value")
        finally:
            server.shutdown()
    assert "dummy-" not in str(refusal.value)


def test_credentials_in_a_url_are_refused_without_being_repeated():
    with pytest.raises(cc.InputError, match="out of the store's URL") as refusal:
        open_files("s3://name:dummy-secret@bucket/a", KEYS | {"endpoint": "http://127.0.0.1:1"})
    assert "dummy" not in str(refusal.value)
