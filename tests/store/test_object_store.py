"""S3, against a moto server on loopback."""

import re
import subprocess
import sys
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import obstore.store
import pytest
from fields import field, map_study, unstored
from helpers import (
    assert_same,
    separate_cluster,
    small_study,
    write_study,
)
from s3 import s3_server

import dask_ccop as cc
from dask_ccop.store.locations import open_files

KEYS = {
    "access_key_id": "dummy-key-id",
    "secret_access_key": "dummy-secret-value",
    "region": "us-east-1",
}


def flags(options):
    return [f"--storage-option={key}={value}" for key, value in options.items()]


@pytest.fixture(scope="module")
def requests_log(tmp_path_factory):
    return tmp_path_factory.mktemp("s3") / "log"


@pytest.fixture(scope="module")
def options(requests_log):
    with requests_log.open("w") as log, s3_server("bucket", log) as endpoint:
        yield KEYS | {"endpoint": endpoint}


def test_separate_scheduler_and_workers_write_to_s3(options, tmp_path):
    study = write_study(tmp_path / "study.toml", chunks={"replicate": 2})
    log = tmp_path / "log"
    with log.open("w") as file, separate_cluster(stderr=file) as (address, _):
        words = ["run", study, "--store", "s3://bucket/a", "--scheduler", address, *flags(options)]
        done = subprocess.run(
            [sys.executable, "-m", "dask_ccop", *words], capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr
    assert_same(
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
    url = "s3://bucket/b"
    study = small_study(chunks={"replicate": 6})
    cc.run(small_study(replicates=3, chunks={"replicate": 2}), url, client, storage_options=options)
    open_files(url, options).put("tau/c/0/0/0", b"rubbish")
    assert cli("status", url, "--verify", *flags(options))[0] == 1
    assert_same(cc.run(study, url, client, storage_options=options), study.to_dataset().compute())
    assert cli("status", url, "--verify", *flags(options))[0] == 0
    assert [key for key in open_files(url, options).list("tau") if "/c" in key] == ["tau/c.0.0.0"]


def test_the_requests_of_a_resume(options, requests_log, monkeypatch):
    url = "s3://bucket/d"
    study = small_study(chunks={"replicate": 2})
    cc.run(study, url, storage_options=options, progress=False)
    open_files(url, options).delete("_ledger/log/done/1.0.0")
    start = len(requests_log.read_text())
    monkeypatch.setattr(obstore.store, "from_url", None)  # the first client must serve
    results = cc.run(study, url, storage_options=options, progress=False)
    requests = re.findall(r"(GET|PUT) /bucket(\S*)", unquote(requests_log.read_text()[start:]))
    assert sum(path.endswith("prefix=d/") for _, path in requests) == 1
    blocks_own = [verb for verb, path in requests if re.search(r"/c/1\b|/1\.0\.0", path)]
    variables = [name for name in results.data_vars if "replicate" in results[name].dims]
    assert Counter(blocks_own) == {"GET": 2, "PUT": len(variables) + 1}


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


def test_a_map_passes_its_input_through_the_bucket(options, client):
    data = field(lat=3).chunk(time=9)
    url = "s3://bucket/map"
    study = map_study(data, chunks={"lat": 2})
    results = cc.run(study, url, client, storage_options=options, progress=False)
    assert_same(cc.summarize(results).tau, unstored(data).tau)
    assert not list(open_files(url, options).list("_ledger/log/scratch"))
