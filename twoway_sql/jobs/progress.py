"""One line on a terminal that says what a long job is doing. Pipes and files get nothing."""

import sys
import threading

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.2


class Progress:
    """A thread redraws the line, so that its clock runs while DuckDB or a kernel is busy."""

    def __init__(self, title: str) -> None:
        self._title, self._text = title, ""
        # Which round of a job that repeats its steps this is.
        self.stage = ""
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)
        if sys.stderr is not None and sys.stderr.isatty():
            self._thread.start()

    def show(self, step: str, done: int = 0, total: int = 0) -> None:
        self._text = f"{step} {done:,}/{total:,}" if total else step

    def notice(self, message: str) -> None:
        """A line that stays, on a terminal or not."""
        clear = "\r\x1b[K" if self._thread.is_alive() else ""
        print(f"{clear}twoway_sql: {message}", file=sys.stderr, flush=True)

    def close(self) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    def _draw(self) -> None:
        if self._done.wait(_QUIET_SECONDS):
            return
        from tqdm import tqdm

        with tqdm(bar_format="{desc} [{elapsed}]", leave=False) as line:
            line.start_t -= _QUIET_SECONDS
            while not self._done.is_set():
                line.set_description_str(
                    ": ".join(filter(None, [self._title, self.stage, self._text]))
                )
                self._done.wait(_REFRESH_SECONDS)
