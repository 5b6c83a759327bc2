"""Build c_loop.c, run it and check it. Lanes are padded to whole registers; padding is not counted."""

import subprocess
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
from common import STATES, STEP, WEIGHTS, Array, N, check, lane_gains, parser, report
from scipy.stats import kstest

GCC = ["gcc", "-O3", "-march=native"]
# gcc makes slow code of a vector that is wider than a register.
MACROS = subprocess.check_output([*GCC, "-dM", "-E", "-x", "c", "/dev/null"], text=True)
V = 8 if "__AVX512F__" in MACROS else 4 if "__AVX2__" in MACROS else 2
CHUNK = 32  # as in c_loop.c


def main(args: Namespace) -> None:
    lanes, ticks, blocks = args.lanes, args.ticks, -(-args.lanes // V)
    repeats = max(1, 2_000_000 // (blocks * V * ticks))  # one pass is too short to time
    gains = lane_gains(blocks * V)
    blocked = np.moveaxis(-gains.reshape(N, STATES, blocks, V), 2, 0)
    with tempfile.TemporaryDirectory() as folder:
        exe = Path(folder) / "c_loop"
        subprocess.run([*GCC, f"-DLANES={V}", Path(__file__).with_suffix(".c"), "-o", exe, "-lm"], check=True)
        out = subprocess.run(
            [exe, str(blocks), str(ticks), str(repeats)],
            check=True,
            stdout=subprocess.PIPE,
            input=STEP.T.tobytes() + WEIGHTS.tobytes() + blocked.tobytes(),
        ).stdout

    def unblock(flat: Array, *shape: int) -> Array:
        return np.concatenate(flat.reshape(blocks, *shape, V), axis=-1)[..., :lanes]

    w, results = np.split(np.frombuffer(out), [blocks * ticks * N * V])
    assert kstest(w[:1_000_000], "norm").pvalue > 1e-4
    w = unblock(w, ticks, N)
    fresh, stored = results.reshape(2, -1)
    for result, used in ((fresh, w), (stored, w[np.arange(ticks) % CHUNK])):
        final = unblock(result[1:], STATES + 1)
        check(final[:-1], used, gains[..., :lanes], final[-1])
    gcc = subprocess.check_output(["gcc", "-dumpfullversion"], text=True).strip()
    report("c", args, fresh[0], f"gcc {gcc}")


if __name__ == "__main__":
    main(parser(__doc__, 5000).parse_args())
