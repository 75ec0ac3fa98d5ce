"""`--submit`, against scripted commands. test_slurm.py runs it on the real Slurm."""

import json
import shlex
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import records, small_study, write_study

import dask_ccop as cc
from dask_ccop.cli import chain, turn, watched_driver
from dask_ccop.cli.turn import Ending, Outcome, next_link
from dask_ccop.engine.headway import Headway
from dask_ccop.engine.slurm_commands import Job
from dask_ccop.engine.slurm_roster import Roster
from dask_ccop.store import keys
from dask_ccop.store.encoding import seal
from dask_ccop.store.locations import open_files

RUN = ["run", "study.toml", "--store", "out.zarr"]
QUICK = {"degrees": [2, 2, 2]}
SBATCH = """
printf '%s\\n' "$@" > flags; env > environment
for script; do :; done; cp "$script" job.sh; echo >> submitted; echo '12;big'
"""


@pytest.fixture
def site(commands, tmp_path):
    commands(sbatch=SBATCH, squeue="echo 7 59:00")
    write_study(tmp_path / "study.toml")
    Path("table.csv").write_text("a,b,x\n" + "".join(f"{k},{k * k % 31},{k}\n" for k in range(30)))


def script_lines():
    return Path("job.sh").read_text().splitlines()


def sent_words():
    """The command that the job was sent to run."""
    words = shlex.split(Path("job.sh").read_text().partition("\nexec ")[2])
    return words[words.index("dask_ccop.cli.turn") + 4 :]


def test_the_job_has_the_sites_settings_and_the_tables(site, set_site, cli):
    set_site({"account": "lab", "queue": "short", "job-script-prologue": ["module load python"]})
    Path("slurm.toml").write_text(
        '[slurm]\ncores = 8\ninterface = "only-on-nodes"\nlog_directory = "logs"\n'
        'job_extra_directives = ["--clusters=big"]\njob_script_prologue = ["conda activate a"]\n'
        '[slurm.driver]\nqueue = "long"\nwalltime = "2-00:00:00"'
    )
    status, output, _ = cli(*RUN, "--submit", "--slurm", "slurm.toml")
    (log,) = Path("logs").absolute().iterdir()
    assert (status, sent_words()) == (0, [*RUN, "--slurm", "slurm.toml"])
    assert all(text in output for text in ("12 on big", str(log), f"-M big --name {log.stem}"))
    directives = {line.removeprefix("#SBATCH ") for line in script_lines()}
    assert {
        "-A lab",
        "-p long",
        "-t 2-00:00:00",
        "--cpus-per-task=1",
        "--clusters=big",
    } < directives
    assert script_lines()[-4:-2] == ["module load python", "conda activate a"]
    assert not Path("out.zarr").exists()


@pytest.mark.parametrize(("flags", "cores"), [([], 3), (["--workers", "8"], 8)])
def test_without_slurm_the_job_has_room_for_its_own_workers(flags, cores, site, set_site, cli):
    set_site({"cores": 3})
    assert cli(*RUN, *flags, "--submit")[0] == 0
    megabytes = -(-cores * 2 * 10**9 // 2**20)
    assert {f"#SBATCH --cpus-per-task={cores}", f"#SBATCH --mem={megabytes}M"} < {*script_lines()}
    assert chain.Link(sent_words(), {}).arguments().workers == cores


def test_words_stay_text(site, cli, monkeypatch):
    echo = [sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv[6:]))"]
    monkeypatch.setattr(chain, "python", lambda: echo)
    store = 'it\'s $(touch ran) `touch ran`; "é" *\n#SBATCH --hold'
    words = ["fit", "table.csv", "--response=a", "--response=b", "--workers=1", "--store", store]
    assert cli(*words, "--covariate=x", "--submit")[0] == 0
    assert json.loads(subprocess.check_output(["bash", "job.sh"])) == [*words, "--covariate=x"]
    assert not Path("ran").exists()


def test_secrets_travel_only_in_the_environment(site, set_site, cli):
    set_site({"job-extra-directives": ["--export=NONE"]})
    options = {"key": "testing", "secret": "hunter2=x", "endpoint": "http://127.0.0.1:9"}
    first, *others = (f"{key}={value}" for key, value in options.items())
    flags = [f"--storage-option={first}", *(w for one in others for w in ("--storage-option", one))]
    _, *said = cli("run", "study.toml", "--store", "s3://bucket/out", *flags, "--submit")
    public = [*said, Path("job.sh").read_text(), Path("flags").read_text()]
    assert not any("hunter2" in text or "testing" in text for text in public)
    assert f"--export={chain.OPTIONS_VARIABLE}\n" in Path("flags").read_text()
    sent = dict(line.partition("=")[::2] for line in Path("environment").read_text().splitlines())
    link = chain.Link.received(["name", "1", "0", *sent_words()], sent[chain.OPTIONS_VARIABLE])
    assert dict(link.arguments().storage_option) == options


@pytest.mark.parametrize(
    ("words", "file", "message"),
    [
        (["run", "absent.toml"], "", "Cannot read absent.toml"),
        (["run", "file.toml"], "replicate = 3", "Did you mean 'replicates'"),
        (["run", "file.toml"], 'simulation = {n = 50, family = "frnk"}', "frank"),
        (["run", "file.toml"], 'data.path = ["table.csv", "absent*.nc"]', "no file absent*.nc"),
        (["run", "file.toml"], 'estimator.method = "mine:fit"', "--allow-import"),
        (["run", "file.toml", "--allow-import"], 'estimator.method = "no:fit"', "Cannot import"),
        (["fit", "table.csv", "--response=a", "--response=c", "--covariate=x"], "", "'c'"),
        (["fit", "s3://me:hunter2@bucket/in", "--response=a"], "", "Keep credentials out"),
        ([*RUN, "--slurm=file.toml"], "slurm.waltime = 1", "Did you mean 'walltime'"),
        ([*RUN, "--slurm=file.toml"], 'slurm.driver.walltime = "5"', "driver] walltime must"),
        ([*RUN, "--slurm=file.toml"], 'slurm.driver.memory = "1MB"', "at least"),
        ([*RUN, "--dry-run"], "", "not allowed with"),
        ([*RUN, "--workers=0"], "", "at least 1"),
        ([*RUN, "--timeout=0"], "", "positive"),
        ([*RUN, "--store=bin"], "", "something other than a dask-ccop store"),
    ],
)
def test_mistakes_show_before_anything_is_sent(words, file, message, site, cli):
    Path("file.toml").write_text(file)
    status, _, errors = cli(words[0], "--store=out.zarr", *words[1:], "--submit")
    assert (status, message in errors, Path("submitted").exists()) == (2, True, False), errors


def test_a_refusal_and_a_missing_sbatch_leave_nothing(site, commands, cli, monkeypatch):
    commands(sbatch="echo Invalid account >&2; exit 1")
    assert cli(*RUN, "--submit")[2].endswith("Slurm refused the driver's job: Invalid account\n")
    monkeypatch.setenv("PATH", "")
    assert "no sbatch" in cli(*RUN, "--submit")[2]
    assert not list(Path().glob("*.log"))


def test_headway_is_blocks_and_what_drafts_hold(client, store):
    def with_draft(**document):
        files.put(f"{keys.DRAFTS}/one", seal({"errors": {}, **document}))
        return Headway.of(files)

    files = open_files(store)
    nothing = Headway.of(files)
    cc.run(small_study(estimator=QUICK, chunks={"replicate": 3}), store, client, progress=False)
    whole = Headway.of(files)
    first = min(records(store))
    failed_record = f"{keys.FAILED}/{first.name}"
    files.put(failed_record, seal({"errors": {"0": "ValueError"}}))
    with_failure = Headway.of(files)
    assert (whole.is_beyond(with_failure), with_failure.is_beyond(whole)) == (True, False)
    files.delete(failed_record)
    for record in records(store):
        record.unlink()
    laid_out = Headway.of(files)
    assert (whole.is_beyond(laid_out), laid_out.is_beyond(nothing)) == (True, False)
    drafted = with_draft(claim="first", finished=["0"])
    assert drafted.is_beyond(laid_out)
    assert not with_draft(claim="second", finished=["0"]).is_beyond(drafted)
    failed = with_draft(finished=["0", "1"], errors={"1": "ValueError"})
    assert (failed.is_beyond(drafted), failed.may_have_mended(drafted)) == (True, False)


def test_a_retry_goes_on_only_while_it_mends():
    link = chain.Link([*RUN, "--retry-failed"], {})
    outcome = Outcome(Ending.OUT_OF_TIME)
    two, one = Headway(failures={("", 1), ("", 2)}), Headway(failures={("", 2)})
    link = next_link(link, outcome, two, one)
    assert "--retry-failed" in link.words
    link = next_link(link, outcome, one, one)
    assert link.words == RUN
    with pytest.raises(cc.RunError, match="no progress"):
        next_link(link, outcome, one, one)


def test_waiting_in_the_queue_is_excused_twice_in_a_row():
    waited, same = Outcome(Ending.OUT_OF_TIME, mostly_waited=True), Headway()
    link = next_link(next_link(chain.Link(RUN, {}), waited, same, same), waited, same, same)
    assert next_link(link, waited, same, Headway({"cell": 1})) == replace(link, turn=4, waits=0)
    with pytest.raises(cc.RunError, match=r"3 turns in a row .* waited in the queue"):
        next_link(link, waited, same, same)


@pytest.fixture
def take_turn(site, commands, monkeypatch, capsys):
    """With a program in the driver's place, which has one worker's job, and gains if it says so."""

    def take(program, left="59:00", reason="None", sbatch=SBATCH):
        commands(
            sbatch=sbatch, squeue=f'case "$*" in *%L*) echo 7 {left};; *) echo 7 {reason};; esac'
        )
        start = (
            "import os, signal, sys, time; sys.stdin.read()\n"
            "def gain(): open('gained', 'w').close()\n"
            f"with open(os.environ[{watched_driver.ROSTER_VARIABLE!r}], 'w') as file:\n"
            f"    file.write({json.dumps(Roster([Job('8', 'big')]))!r})\n"
        )
        monkeypatch.setattr(watched_driver, "_PROGRAM", start + program)
        handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1)}
        try:
            return turn.main(), capsys.readouterr().err
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(sys, "argv", ["turn", "name", "1", "0", *RUN])
    monkeypatch.setattr(Headway, "of", lambda _: Headway({"": int(Path("gained").exists())}))
    monkeypatch.setattr(turn, "_RESERVED_SECONDS", (0.2, 1.0))
    monkeypatch.setattr(turn, "_HURRIED_SECONDS", 0.1)
    return take


DEAF = "signal.signal(signal.SIGTERM, signal.SIG_IGN); gain()"
TERMINATED = "gain(); os.kill(os.getppid(), signal.SIGTERM); time.sleep(99)"


@pytest.mark.parametrize(
    ("program", "slurm", "status", "ending"),
    [
        ("gain()", {}, 0, "The store is finished"),
        ("gain(); sys.exit(2)", {}, 2, "Not resubmitting. The command failed"),
        ("sys.exit(1)", {}, 1, "Not resubmitting. This turn made no progress"),
        ("gain(); sys.exit(1)", {}, 0, "Submitted job 12"),
        ("gain(); os.kill(os.getpid(), signal.SIGKILL)", {}, 0, "Submitted job 12"),
        (f"{DEAF}; time.sleep(99)", {"left": "0:03"}, 0, "Submitted job 12"),
        ("gain(); sys.exit(130)", {}, 1, "The job was cancelled"),
        (TERMINATED, {}, 1, "The job was cancelled"),
        (TERMINATED, {"reason": "TimeLimit"}, 0, "Submitted job 12"),
    ],
)
def test_how_a_turn_ends(program, slurm, status, ending, take_turn):
    found, log = take_turn(program, **slurm)
    assert (found, ending in log.splitlines()[-1]) == (status, True), log
    assert Path("submitted").exists() == ending.startswith("Submitted")
    assert Path("cancelled").read_text() == "-M big 8\n"


def test_a_refused_successor_is_sent_again(take_turn, monkeypatch):
    monkeypatch.setattr(turn, "_RESUBMIT_SECONDS", 0.01)
    limit = "[ -e refused ] || { touch refused; echo QOSMaxSubmitJob >&2; exit 1; }"
    status, _ = take_turn("gain(); sys.exit(1)", sbatch=limit + SBATCH)
    assert (status, Path("refused").exists(), Path("submitted").read_text()) == (0, True, "\n")
    assert " name 2 0 run " in script_lines()[-1]


def test_a_successor_is_taken_back_if_its_sender_is_cancelled_meanwhile(take_turn):
    status, _ = take_turn("gain(); sys.exit(1)", sbatch="kill $PPID" + SBATCH)
    assert (status, Path("cancelled").read_text().splitlines()[-1]) == (1, "-M big 12")
