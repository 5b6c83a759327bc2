"""The `tieline` program."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the program on this process's arguments, and returns its exit code."""
    # The program handles Ctrl-C itself.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["tieline", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
