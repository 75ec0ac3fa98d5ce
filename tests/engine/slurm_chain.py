"""Run inside `with-slurm`: chains of `--submit`, each in a new folder under the current one.

    tests/engine/with-slurm python tests/engine/slurm_chain.py [SCENARIO...]

The tests run `signalled`. The others wait for real walltimes, and take some minutes together.
"""

import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import xarray as xr

import dask_ccop as cc

# Only a worker is slow or held, so that neither the driver's trial nor the comparison is.
GENERATOR = """
import sys
import time
from pathlib import Path

def generate(n, rng):
    if sys.argv == ["-c"]:  # which is how a worker's child is started
        time.sleep({seconds})
        while Path("gate").exists() and any(Path().glob("out.zarr/_ledger/log/done/*")):
            time.sleep(0.1)
    return rng.normal(size=(n, 2)), rng.random(n)
"""
STUDY = """
replicates = {replicates}
grid = 3
chunks = {{ replicate = {block} }}
simulation = {{ n = 30, generator = "{module}:generate" }}
estimator = {{ degrees = [2, 2, 2] }}
"""


def slurm(*words):
    return subprocess.check_output(words, text=True).split()


def wait_for(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.5)


class Chain:
    """With a gate, the run is held after its first block. With no table, its worker is local."""

    def __init__(self, name, *, table=None, walltime="00:10:00", replicates=3, block=1, seconds=0):
        self.folder = Path(tempfile.mkdtemp(prefix=f"{name} $(it's) 5%j ", dir=".")).absolute()
        self.gate = self.folder / "gate"
        if not seconds:
            self.gate.touch()
        (self.folder / f"{name}.py").write_text(GENERATOR.format(seconds=seconds))
        (self.folder / "study.toml").write_text(
            STUDY.format(replicates=replicates, block=block, module=name)
        )
        words = ["run", "study.toml", "--store", "out.zarr", "--allow-import", "--submit"]
        command = [sys.executable, "-m", "dask_ccop", *words]
        if table is None:
            command = ["env", f"SBATCH_TIMELIMIT={walltime}", *command]
        else:
            settings = f'[slurm]\nmax_jobs = 1\ndriver.walltime = "{walltime}"\n{table}'
            (self.folder / "slurm.toml").write_text(settings)
            command += ["--slurm", "slurm.toml"]
        said = subprocess.check_output(command, cwd=self.folder, text=True)
        self.first = re.search(r"job (\d+)", said)[1]
        self.log = Path(re.search(r"Log: (.*)", said)[1])
        self.stop = re.search(r"To stop it: (.*)", said)[1].split()

    def jobs(self):
        rows = subprocess.check_output(["squeue", "-h", "-o", "%i %Z"], text=True).splitlines()
        return [row.split()[0] for row in rows if row.endswith(self.folder.name)]

    def wait_for_a_block(self):
        wait_for(lambda: any(self.folder.glob("out.zarr/_ledger/log/done/*")) or not self.jobs())
        assert self.jobs(), self.log.read_text()

    def wait_for_turn(self, number):
        wait_for(lambda: f"Turn {number} begins" in self.log.read_text() or not self.jobs())

    def driver(self):
        (claim,) = self.folder.glob("out.zarr/_ledger/log/claims/*")
        return psutil.Process(int(re.search(r'"pid": (\d+)', claim.read_text())[1]))

    def ends_with(self, words):
        """Returns the number of turns, once nothing is left in the queue."""
        wait_for(lambda: not self.jobs())
        log = self.log.read_text()
        assert words in log.strip().splitlines()[-1], log
        return len(re.findall(r"Turn \d+ begins", log))

    def finishes(self):
        turns = self.ends_with("The store is finished.")
        study = cc.Study.from_file(self.folder / "study.toml", allow_import=True)
        found = cc.open_results(self.folder / "out.zarr")
        xr.testing.assert_equal(found, study.to_dataset().compute(scheduler="sync"))
        return turns


def signalled():
    chain = Chain("signalled", table="")
    chain.wait_for_a_block()
    held = chain.jobs()
    slurm("scancel", "--batch", "--signal=USR1", chain.first)
    chain.wait_for_turn(2)
    chain.gate.unlink()
    wait_for(lambda: not {*held} & {*chain.jobs()})
    assert (len(held), chain.finishes()) == (2, 2)
    return 2


def walltimes():
    chain = Chain("walltimes", table="", walltime="00:01:00", replicates=30, seconds=3)
    turns = chain.finishes()
    assert turns >= 3
    return turns


def drafted():
    """No turn is long enough for the one block."""
    turns = Chain("drafted", walltime="00:02:00", replicates=40, block=40, seconds=3).finishes()
    assert turns >= 2
    return turns


def hanging():
    turns = Chain("hanging", walltime="00:01:00").ends_with("made no progress: 1 of 3 blocks")
    assert turns == 2
    return turns


def queued():
    table = 'job_extra_directives = ["--hold"]\ndriver.job_extra_directives = []'
    return Chain("queued", table=table, walltime="00:01:00").ends_with("waited in the queue")


def cancelled():
    chain = Chain("cancelled", table="")
    chain.wait_for_a_block()
    slurm(*chain.stop)
    assert chain.ends_with("Not resubmitting. The job was cancelled.") == 1
    return 1


def frozen():
    chain = Chain("frozen", table="", walltime="00:02:00")
    chain.wait_for_a_block()
    chain.driver().suspend()
    chain.wait_for_turn(2)
    chain.gate.unlink()
    return chain.finishes()


def shortened():
    chain = Chain("shortened")
    chain.wait_for_a_block()
    slurm("scontrol", "update", f"JobId={chain.first}", "TimeLimit=1")
    chain.wait_for_turn(2)
    chain.gate.unlink()
    return chain.finishes()


def report(scenario):
    print(f"{scenario.__name__}: as expected, in {scenario()} turn(s)", flush=True)


if __name__ == "__main__":
    every = signalled, walltimes, drafted, hanging, queued, cancelled, frozen, shortened
    by_name = {scenario.__name__: scenario for scenario in every}
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(report, [by_name[name] for name in sys.argv[1:] or by_name]))
