"""The shell on a pseudo-terminal: Ctrl-C, workers that die, and what is left behind."""

import os
import re
import select
import signal
import struct
import subprocess
import sys
import time

import duckdb
import pytest
from test_shell import SMALL, both, database, home, needs_bridge  # noqa: F401

fcntl = pytest.importorskip("fcntl")
termios = pytest.importorskip("termios")

PATIENCE = 120
# Its draws would take hours.
ENDLESS = "FROM twoway_akm('records', leverages := 'approximate', draws := 1000000, name := 'no');"
STARTED = "akm: "
# The terminal must be made the controlling one inside the new session, for Ctrl-C to be a signal.
LOGIN = (
    "import fcntl, os, sys, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0);"
    "os.execv(sys.executable, [sys.executable, '-m', 'twoway_sql', 'shell', *sys.argv[1:]])"
)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


class Terminal:
    def __init__(self, *words):
        self.screen, self._seen = "", 0
        self._master, slave = os.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("HHHH", 50, 200, 0, 0))
        self.process = subprocess.Popen(
            [sys.executable, "-c", LOGIN, *map(str, words)],
            stdin=slave,
            stdout=slave,
            stderr=slave,
            env=os.environ | {"TERM": "xterm"},
            start_new_session=True,
        )
        os.close(slave)
        self._prompt = "twoway> " if "-plain" in words else " D "

    def press(self, keys):
        os.write(self._master, keys.encode())

    def enter(self, line):
        """Keys that are typed before the prompt is there would be thrown away."""
        self.expect(self._prompt)
        self.press(line + "\r")

    def expect(self, text):
        deadline = time.monotonic() + PATIENCE
        while (at := self.screen.find(text, self._seen)) < 0:
            assert time.monotonic() < deadline, f"no {text!r} in {self.screen[self._seen :]}"
            if select.select([self._master], [], [], 0.1)[0]:
                output = os.read(self._master, 65536).decode(errors="replace")
                self.screen += re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", output)
        self._seen = at + len(text)

    def ask(self, query, answer):
        """The answer is marked, so that it is not mistaken for the echo of the query."""
        self.enter(f"SELECT '<' || ({query}) || '>' AS answer;")
        self.expect(f"<{answer}>")

    def others(self):
        """The live processes that the shell has started."""
        listing = subprocess.check_output(["ps", "-A", "-o", "pid=,pgid=,stat="], text=True)
        rows = [line.split() for line in listing.splitlines()]
        group = str(self.process.pid)
        return [int(p) for p, g, state in rows if g == group and p != group and "Z" not in state]

    def leave(self):
        self.enter(".quit")
        return self.process.wait(PATIENCE)

    def close(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        os.close(self._master)


@pytest.fixture
def terminal(database):  # noqa: F811
    opened = []

    def start(kind="-batch"):
        # The 1.5 shell would wait for the terminal to name its background colour.
        opened.append(Terminal(database, "-plain" if kind == "-plain" else "-dark-mode"))
        return opened[-1]

    yield start
    for one in opened:
        one.close()


@both
def test_ctrl_c_stops_a_fit_and_the_prompt_goes_on(kind, terminal, database):  # noqa: F811
    session = terminal(kind)
    session.enter(ENDLESS)
    session.expect(STARTED)
    session.press("\x03")
    session.ask(f"SELECT count(*) FROM {SMALL}", 1800)
    session.ask("SELECT string_agg(fit) FROM twoway.fits", "simulate")
    # The DuckDB shell counts the interrupted statement as an error.
    assert session.leave() in (0, 1)
    assert session.others() == []
    assert "Traceback" not in session.screen
    assert list(database.parent.glob("wages*")) == [database]
    with duckdb.connect(str(database)) as con:
        assert con.sql("SELECT fit FROM twoway.fits").fetchall() == [("simulate",)]


@needs_bridge
def test_a_worker_that_dies_is_an_error_and_is_replaced(terminal):
    session = terminal()
    session.enter(ENDLESS)
    session.expect(STARTED)
    (worker,) = session.others()
    os.kill(worker, signal.SIGKILL)
    session.expect("worker of twoway_sql ended with signal 9")
    session.ask(f"SELECT count(*) FROM {SMALL}", 1800)

    # One that dies between two calls is replaced without a word.
    (worker,) = session.others()
    os.kill(worker, signal.SIGKILL)
    wait_for(lambda: not session.others())
    session.ask(f"SELECT count(*) + 1 FROM {SMALL}", 1801)

    # Ctrl-C that is meant for something else leaves it alone.
    (worker,) = session.others()
    os.kill(worker, signal.SIGINT)
    session.ask(f"SELECT count(*) + 2 FROM {SMALL}", 1802)
    assert session.others() == [worker]


@needs_bridge
def test_a_killed_shell_takes_its_worker_with_it(terminal, database):  # noqa: F811
    session = terminal()
    session.enter(ENDLESS)
    session.expect(STARTED)
    assert len(session.others()) == 1
    session.process.kill()
    session.process.wait()
    wait_for(lambda: not session.others())
    with duckdb.connect(str(database)) as con:
        assert con.sql("SHOW TABLES").fetchall() == [("records",)]
