"""`twoway-sql shell`: starts the DuckDB shell with our extension, or else the plain prompt."""

import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from ...errors import TwowayError
from . import startup
from .arguments import Arguments
from .notices import say

HELP = """\
usage: twoway-sql shell [DB] [OPTION ...]

Open the DuckDB shell, with every twoway_* function installed:

  FROM twoway_akm('records', worker := 'person', firm := 'employer');
  FROM twoway.akm_firm_effects;

DB is a DuckDB file, made if missing. Without it, the database is in memory.
Statements are read from the terminal, or from a script on standard input.

options:
  -c SQL       Run SQL and exit. May be repeated.
  -f FILE      Run a script and exit.
  -csv, -json  Print results in this format.
  -bail        Stop a script at its first error.
  -readonly    Leave DB unchanged. New fits are kept in memory.
  -plain       Use a plain SQL prompt in place of the DuckDB shell.
  -h, --help   Show this text.

Other options go to the DuckDB shell; `duckdb -help` lists them.
The exit status is not 0 if a statement of -c or of a script failed.
"""


class _UnavailableError(Exception):
    """Why the DuckDB shell cannot be used, and the remedy."""


def run_shell(arguments: list[str]) -> int:
    """Run the command with the words that follow `shell`, and return its exit status."""
    try:
        parsed = Arguments.parse(arguments)
        if parsed.has("-h", "-help"):
            print(HELP, end="")
            return 0
        if not parsed.has("-plain"):
            try:
                return _run_duckdb(_working_shell(), arguments, parsed)
            except _UnavailableError as reason:
                say(f"this is a plain SQL prompt, with the same functions. {reason}")
        from .prompt import run_prompt

        return run_prompt(parsed)
    except TwowayError as error:
        say(f"error: {error}")
        return 1


def find_shell() -> Path | None:
    """The program in the package duckdb-cli, whose own launcher would download a missing one."""
    package = find_spec("duckdb_cli")
    program = Path(package.origin).with_name("duckdb") if package and package.origin else None
    return program if program and program.is_file() else None


def _working_shell() -> Path:
    if os.name != "posix":
        raise _UnavailableError("The bridge to the DuckDB shell needs Linux or macOS.")
    if not startup.EXTENSION.is_file():
        raise _UnavailableError(
            "For the DuckDB shell, install twoway_sql again where a C compiler can build its "
            "extension."
        )
    if (shell := find_shell()) is None:
        raise _UnavailableError("For the DuckDB shell, install the package duckdb-cli.")
    # The shell would carry on after a failed LOAD, with none of the functions.
    trial = [str(shell), "-init", os.devnull, "-unsigned", "-c", _script(startup.load_statements())]
    try:
        subprocess.run(
            trial,
            env=startup.environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
        )
    except (OSError, subprocess.CalledProcessError) as error:
        detail = getattr(error, "stderr", b"").decode(errors="replace").strip() or error
        raise _UnavailableError(f"The DuckDB shell cannot load our extension: {detail}") from None
    return shell


def _script(statements: list[str]) -> str:
    return "".join(f"{statement};\n" for statement in statements)


def _run_duckdb(shell: Path, words: list[str], parsed: Arguments) -> int:
    if parsed.has("-safe"):
        raise TwowayError("-safe forbids the extension that runs the estimators. Leave it out.")
    # Unlike -init, -cmd leaves ~/.duckdbrc in force. One each, as an argument's size is limited.
    setup = [word for statement in startup.statements(parsed) for word in ("-cmd", statement)]
    command = [str(shell), "-unsigned", *setup, *words]
    sys.stdout.flush()
    if sys.argv[1:] == ["shell", *words]:
        # This process is the command, so it becomes the shell: signals need no forwarding, and
        # killing it orphans nothing. A program that merely calls us must get its turn back.
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        os.execve(shell, command, startup.environment())
    with subprocess.Popen(command, env=startup.environment()) as process:
        while True:
            try:
                status = process.wait()
            except KeyboardInterrupt:
                continue  # The terminal has sent it to the shell too.
            return status if status >= 0 else 128 - status
