"""A job's progress: a bar in a terminal or a notebook, and a line now and then in a log."""

import shutil
import sys
import time

QUIET_SECONDS = 1.5
REDRAW_SECONDS = 0.2
LONGEST_PAUSE = 60.0
BAR = 20


class Progress:
    def __init__(self) -> None:
        self._start, self._due, self._width = time.monotonic(), QUIET_SECONDS, 0
        self._redraws = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())

    def show(self, line: str, percent: int | None) -> None:
        seconds = time.monotonic() - self._start
        if seconds < self._due:
            return
        line = f"{line} ({seconds:.0f} s)"
        if not self._redraws:
            self._due = seconds + min(seconds, LONGEST_PAUSE)
            print(line, file=sys.stderr)
            return
        if percent is not None:
            line = f"{'█' * (percent * BAR // 100):░<{BAR}} {line}"
        line = line[: shutil.get_terminal_size((120, 0)).columns - 1]
        print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
        self._due, self._width = seconds + REDRAW_SECONDS, len(line)

    def clear(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = 0
