"""The deployment files: against their schemas, with a misspelt key too, and run on loopback."""

import contextlib
import os
import shlex
import subprocess
import sys
from importlib import metadata

import jsonschema
import kubernetes_validate
import pytest
import yaml
from dask.utils import parse_bytes
from distributed import Client
from helpers import ROOT, background, free_port, is_listening, program, wait_for, write_study
from s3 import s3_server

from dask_ccop.cli.parser import parse_arguments
from dask_ccop.engine.cluster import MALLOC_SETTINGS
from dask_ccop.engine.slurm import cluster_arguments
from dask_ccop.engine.slurm_driver import lone_driver_job
from dask_ccop.study.study_files import read_toml

DEPLOY = ROOT / "deploy"


def closed(schema):
    """CRDs allow unknown keys, which would let a misspelt one pass."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


def test_dask_cluster():
    (crd,) = (
        f for f in metadata.files("dask-kubernetes") if str(f).endswith("crds/daskcluster.yaml")
    )
    schema = yaml.safe_load(crd.read_text())["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    text = (DEPLOY / "kubernetes/cluster.yaml").read_text()
    spec = closed(schema["properties"]["spec"])
    jsonschema.validate(yaml.safe_load(text)["spec"], spec)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(text.replace("envFrom", "envForm"))["spec"], spec)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_job():
    text = (DEPLOY / "kubernetes/job.yaml").read_text()
    version = kubernetes_validate.latest_version()
    job = yaml.safe_load(text)
    kubernetes_validate.validate(job, version, strict=True)
    assert parse_arguments(job["spec"]["template"]["spec"]["containers"][0]["args"][1:]).scheduler
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(
            yaml.safe_load(text.replace("envFrom", "envForm")), version, strict=True
        )


def test_compose():
    def check(text):
        command = [program("docker-compose"), "-f", "-", "config", "--quiet"]
        return subprocess.run(command, input=text, text=True, cwd=DEPLOY, capture_output=True)

    text = (DEPLOY / "compose.yaml").read_text()
    assert check(text).returncode == 0
    assert check(text.replace("depends_on", "depend_on")).returncode != 0
    assert parse_arguments(
        shlex.split(yaml.safe_load(text)["services"]["driver"]["command"])[1:]
    ).scheduler


def test_dockerfile_copies_files_that_exist():
    lines = (DEPLOY / "Dockerfile").read_text().splitlines()
    sources = [word for line in lines if line.startswith("COPY") for word in line.split()[1:-1]]
    allowed = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    assert sources
    assert all((ROOT / source).exists() and f"!{source}" in allowed for source in sources)


def test_slurm_example():
    table = read_toml(DEPLOY / "slurm.toml")["slurm"]
    arguments, most = cluster_arguments(table)
    assert (lone_driver_job(table).cores, lone_driver_job(table).seconds) == (1, 12 * 3600)
    assert (arguments["processes"], most) == (8, 20)
    assert "host" not in arguments["scheduler_options"]


def image_environment():
    lines = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    words = [word for line in lines if line.startswith("ENV") for word in line.split()[1:]]
    return os.environ | dict(word.split("=") for word in words)


def run_on_loopback(scheduler, worker, driver, names, environment, folder):
    """Run the three command lines as the image would. Returns the worker's memory limit.

    `names` maps what exists only in the deployment to what stands in for it here.
    """
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    private = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    options = {
        "cwd": folder,
        "env": image_environment()
        | {name: value.format(address=address) for name, value in environment.items()},
    }

    def command(words):
        line = shlex.join(words)
        for name, stand_in in names.items():
            line = line.replace(name, stand_in.format(address=address))
        program_name, *arguments = shlex.split(line)
        return [sys.executable, "-m", program_name.replace("-", "_"), *arguments]

    def worker_settings(dask_worker):
        memory = dask_worker.memory_manager
        return (
            memory.memory_limit,
            memory.memory_pause_fraction,
            {name: int(os.environ[name]) for name in MALLOC_SETTINGS},
        )

    write_study(folder / "study.toml")
    with contextlib.ExitStack() as stack:
        stack.enter_context(background(*command(scheduler), "--port", port, *private, **options))
        stack.enter_context(background(*command(worker), *private, **options))
        wait_for(lambda: is_listening(port))
        done = subprocess.run(command(driver), capture_output=True, text=True, **options)
        assert (done.returncode, "tau" in done.stdout) == (0, True), done.stderr
        with Client(address, set_as_default=False) as client:
            ((limit, pause, malloc),) = client.run(worker_settings).values()
    assert (pause, malloc) == (False, MALLOC_SETTINGS)
    return limit


def test_the_compose_commands_run(tmp_path):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    commands = [shlex.split(services[k]["command"]) for k in ("scheduler", "worker", "driver")]
    names = {"tcp://scheduler:8786": "{address}", "/results/": ""}
    assert run_on_loopback(*commands, names, {}, tmp_path) == 2**31


def test_the_kubernetes_commands_run(tmp_path):
    cluster = yaml.safe_load((DEPLOY / "kubernetes/cluster.yaml").read_text())["spec"]
    job = yaml.safe_load((DEPLOY / "kubernetes/job.yaml").read_text())["spec"]
    pods = [cluster["scheduler"], cluster["worker"], job["template"]]
    containers = [pod["spec"]["containers"][0] for pod in pods]
    names = {"tcp://ccop-scheduler:8786": "{address}", "/study/": "", "$(DASK_WORKER_NAME)": "one"}
    with s3_server("your-bucket") as endpoint:
        # The operator sets the address, and the Secret holds the rest.
        environment = {
            "DASK_SCHEDULER_ADDRESS": "{address}",
            "AWS_ACCESS_KEY_ID": "dummy-key-id",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret-value",
            "AWS_ENDPOINT": endpoint,
            "AWS_ENDPOINT_URL": endpoint,
        }
        commands = [container["args"] for container in containers]
        limit = run_on_loopback(*commands, names, environment, tmp_path)
    assert 0.8 < limit / parse_bytes(containers[1]["resources"]["limits"]["memory"] + "B") < 0.95
