"""Give each parser damaged files. Anything but a result or an InputError, soon and in little memory, is a fault."""

import argparse
import faulthandler
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

from samples import SAMPLES

from dffp_mpi.errors import InputError
from dffp_mpi.files import limits

CPU_SECONDS = 5
# The readers are told of a small machine, and must refuse what would not fit in it.
MACHINE_BYTES = 2**28
MORE_BYTES_ALLOWED = 2**30
STRETCHED_BYTES = 60_000
TOKEN = re.compile(rb"\w+|\W", re.S)
SIGNATURES = [bytes([mark]) for mark in b"\n\r\t\0 ,;|.:#%*-+=/\\'\"()[]{}<>&01a\xff"]
WORDS = [word.encode() for word in ("nan", "inf", "-1", "1e999", "20000000", "9" * 20, "9" * 5000, "²", "٣", "é", "")]


class Hang(BaseException):
    """No reader catches this."""


def damaged(draw, content):
    for _ in range(draw.choice([1, 1, 2, 4])):
        at = draw.randrange(len(content) + 1)
        before, after = content[:at], content[at:]
        match draw.randrange(8):
            case 0:
                content = before + draw.choice(SIGNATURES) + after[draw.randrange(2) :]
            case 1:
                content = before + draw.randbytes(1) + after[1:]
            case 2:
                content = before + after[draw.choice([1, 2, 8, 40, len(after)]) :]
            case 3:
                content = before + after[: draw.randrange(1, 40)] + after
            case 4:
                word = draw.choice([b"\0", b"\x01", b"\x0e", b"\xff\xff\xff\x7f"])
                content = before + word + after[len(word) :]
            case _:
                tokens = TOKEN.findall(content) or [b""]
                tokens[draw.randrange(len(tokens))] = draw.choice(draw.choice([WORDS, tokens]))
                content = b"".join(tokens)
    # A long run shows what takes quadratic time, or recurses.
    if draw.random() < 0.05:
        at = draw.randrange(len(content) + 1)
        piece = draw.choice([draw.choice(SIGNATURES), content[at : at + draw.randrange(1, 30)]]) or b" "
        content = content[:at] + piece * (STRETCHED_BYTES // len(piece)) + content[at:]
    return content


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def attempt(read, path):
    """'read', 'refused', or a fault with its place."""
    before = peak_bytes()
    signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
    try:
        read(path)
        outcome = "read"
    except InputError:
        outcome = "refused"
    except (Exception, Hang) as error:
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if "dffp_mpi" in frame.filename]
        outcome = f"{type(error).__name__} in " + "".join(f"{Path(f.filename).name}:{f.lineno}" for f in own[-1:])
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "runaway memory" if peak_bytes() - before > MORE_BYTES_ALLOWED else outcome


def hang(*_):
    raise Hang


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=400, help="damaged files for each sample")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("samples", nargs="*", default=list(SAMPLES), help=", ".join(SAMPLES))
    flags = parser.parse_args()
    faulthandler.enable()
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGPROF, hang)
    limits.memory_bytes = lambda: MACHINE_BYTES
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_DATA, (4 * MORE_BYTES_ALLOWED, resource.RLIM_INFINITY))
    folder, outcomes = Path(tempfile.mkdtemp(prefix="dffp-fuzz-")), Counter()
    print(f"Files that show a fault are kept in {folder}.")
    for name in flags.samples:
        readers, sample = SAMPLES[name]
        sample, path = sample.encode() if isinstance(sample, str) else sample, folder / "current"
        path.write_bytes(sample)
        assert "read" in [attempt(read, path) for read in readers], f"the sample {name!r} is not sound"
        for case in range(flags.cases):
            content = damaged(random.Random(f"{flags.seed} {name} {case}"), sample)
            path.write_bytes(content)
            for read in readers:
                outcome = attempt(read, path)
                outcomes[outcome] += 1
                if outcome not in ("read", "refused") and outcomes[outcome] == 1:
                    (folder / f"{name} {case}").write_bytes(content)
                    print(f"{outcome}: {read.__name__} on '{name} {case}'")
    read, refused = outcomes.pop("read", 0), outcomes.pop("refused", 0)
    print(f"{read:,} read, {refused:,} refused, {outcomes.total():,} faults. Peak: {limits.in_units(peak_bytes())}.")
    if not outcomes:
        shutil.rmtree(folder)
    return int(bool(outcomes))


if __name__ == "__main__":
    sys.exit(main())
