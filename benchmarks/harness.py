"""What the benchmarks share: the panel, the peers' environments, and timing whole processes."""

import argparse
import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
WORK = HERE / "work"
PROGRAM = Path(sys.executable).with_name("twoway-sql")
COLUMNS = ["--period", "year", "--outcome", "log_wage"]
# The ids and the specifications of a register.
IDS = ["--worker", "person", "--firm", "employer"]
_AGE = ["(age - 40)^2", "(age - 40)^3"]
TERMS = {
    "none": [],
    "standard": ["--fixed-effects", "educ#year", "--controls", *(f"i.educ#{x}" for x in _AGE)],
    "occupation": ["--fixed-effects", "year", "occupation", "--controls", *_AGE],
    "job_title": ["--fixed-effects", "year", "job_title", "--controls", *_AGE],
}

# Each peer needs its own environment: pytwoway does not run with current NumPy or pandas.
PEERS = {
    "pytwoway": [
        "pytwoway==0.3.21", "numpy<2", "scipy<1.12", "pyamg<5.2", "scikit-learn<1.5", "pyarrow<18",
        "pandas<3",
    ],
    "pyfixest": ["pyfixest==0.60.0", "pyarrow"],
    "hdfe_stream": ["hdfe-stream[formula]==0.5.1"],
}  # fmt: skip


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    output: str


def arguments(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--panel",
        type=Path,
        help="A Parquet file with the columns worker, firm, year, age and log_wage. By default, a "
        "simulated one of 5.4 million rows.",
    )
    parser.add_argument(
        "--register",
        type=lambda path: Path(path).resolve(),
        help="The same with text ids person and employer, and educ, occupation and job_title. By "
        "default, one derived from the panel.",
    )
    parser.add_argument("--repeats", type=int, default=5, help="Runs of each quick job.")
    parser.add_argument("--no-peers", action="store_true", help="Time twoway_sql alone.")
    parsed = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    parsed.panel = (parsed.panel or _simulated_panel()).resolve()
    return parsed


def _simulated_panel() -> Path:
    path = WORK / "panel.parquet"
    # In a process of its own, because children inherit this one's peak memory.
    code = f"""if True:
        import twoway_sql as tw
        panel = tw.simulate(workers=900_000, firms=150_000, periods=range(2010, 2016))["panel"]
        columns = "worker, firm, period AS year, period - 1985 + worker % 30 AS age"
        panel.select(columns + ", outcome AS log_wage").to_parquet({str(path)!r})"""
    if not path.exists():
        subprocess.run([sys.executable, "-c", code], check=True)
    return path


def peer(name: str, script: str, *arguments: object) -> list[object]:
    """The command that runs a script of `peers/`, after installing the peer if need be."""
    python = WORK / name / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", WORK / name], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS[name]], check=True)
    return [python, HERE / "peers" / script, *arguments]


def database() -> Path:
    """Where a job stores its results. `measure` removes the file before each run."""
    return WORK / "results.duckdb"


def measure(command: list[object], **environment: str) -> Timing:
    """The wall time and peak memory of a whole process."""
    database().unlink(missing_ok=True)
    with open(WORK / "errors.log", "w") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=errors, text=True,
            stdin=subprocess.DEVNULL, env=os.environ | environment, cwd=WORK,
        )  # fmt: skip
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
    if status:
        sys.exit(f"{command} failed:\n{(WORK / 'errors.log').read_text()}")
    # Linux counts in kilobytes, and macOS in bytes.
    return Timing(
        seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output
    )


def medians(
    jobs: dict[str, list[object]], repeats: int, warm: list[str] | None = None
) -> dict[str, Timing]:
    """Jobs take turns, so that a slow minute hits them all alike.

    Those named in `warm`, by default all, first get an untimed run.
    """
    for name in jobs if warm is None else warm:
        measure(jobs[name])
    rounds = [{name: measure(command) for name, command in jobs.items()} for _ in range(repeats)]
    return {
        name: Timing(
            statistics.median(timings[name].seconds for timings in rounds),
            max(timings[name].megabytes for timings in rounds),
            rounds[-1][name].output,
        )
        for name in jobs
    }


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for line in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(line) + " |", flush=True)
    print()
