"""The deployment files against their schemas. Each check is also shown a misspelt key."""

import shlex
import subprocess
from importlib import metadata

import jsonschema
import kubernetes_validate
import pytest
import yaml
from helpers import ROOT, program

from dask_ccop.cli.parser import parse_arguments
from dask_ccop.engine.slurm import cluster_arguments
from dask_ccop.study.study import read_toml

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
    text, spec = (
        (DEPLOY / "kubernetes/cluster.yaml").read_text(),
        closed(schema["properties"]["spec"]),
    )
    jsonschema.validate(yaml.safe_load(text)["spec"], spec)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(text.replace("envFrom", "envForm"))["spec"], spec)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_job():
    text, version = (
        (DEPLOY / "kubernetes/job.yaml").read_text(),
        kubernetes_validate.latest_version(),
    )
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
    arguments, most = cluster_arguments(read_toml(DEPLOY / "slurm.toml")["slurm"])
    assert (arguments["processes"], most) == (8, 20)
    assert "host" not in arguments["scheduler_options"]
