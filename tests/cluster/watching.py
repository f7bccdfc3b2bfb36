"""A run without end, to which a test does something, and what must hold once it has ended."""

import shutil
import time
from contextlib import ExitStack, chdir, suppress
from pathlib import Path

import psutil
from launching import DFFP, TIME_LIMIT, started

from dffp_mpi import solve
from dffp_mpi.results.checkpoint_file import checkpoints_in, round_of

ENDS_WITHIN = 15  # seconds after a fault or after the stall limit, as docs/reference/checkpoints.md states
PROBLEM = 'kind = "python"\nagent = "troubled_agents.py:make_agent"\nagents = 4\nmethod = "ni-dffp"\n'
ENDLESS = ["problem.toml", "--tol", 0, "--rounds", 10**12, "--checkpoint-every", 50, "--out", "out"]


def wait_for(condition, seconds=TIME_LIMIT):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still waiting after {seconds:.0f} s"
        time.sleep(0.02)


def write_problem(folder):
    shutil.copy(Path(__file__).with_name("troubled_agents.py"), folder)
    (folder / "problem.toml").write_text(PROBLEM)


class Watched(ExitStack):
    """`folder` is the root's working folder. Output goes to files, which no stray process can hold open."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._mark, self._log = folder, str(folder.resolve()), folder / "stderr.txt"
        self.callback(self._kill_all)
        write_problem(folder)

    def start(self, *flags, command=(*DFFP, "run"), env=None, wait=True):
        """Returns once there is a new checkpoint."""
        before = checkpoints_in(self.folder / "out")[:1]
        env = {"DFFP_TEST_RUN": self._mark} | (env or {})
        with open(self._log, "w") as stderr, open(self._log.with_name("stdout.txt"), "w") as stdout:
            options = {"cwd": self._log.parent, "env": env, "stderr": stderr, "stdout": stdout}
            self.process = self.enter_context(started([*command, *ENDLESS, *flags], **options))
        if wait:
            self.wait_for(lambda: checkpoints_in(self.folder / "out")[:1] != before)

    def wait_for(self, condition):
        wait_for(lambda: condition() or self.process.poll() is not None)
        assert self.process.poll() is None, self.stderr

    @property
    def stderr(self):
        return self._log.read_text()

    def rank_of(self, agent, folder=None):
        return psutil.Process(int(((folder or self.folder) / f"pid{agent}").read_text()))

    def cause(self, trouble):
        (self.folder / "draft").write_text(trouble)
        (self.folder / "draft").rename(self.folder / "trouble")

    def processes(self):
        """All that `start` led to, however far from the tree of its children."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):  # psutil 5 lets the latter through for a process that is ending
                if process.cwd().startswith(self._mark) and process.environ().get("DFFP_TEST_RUN") == self._mark:
                    found.append(process)
        return found

    def files_of_mpi(self):
        """Those that its processes hold or have held, in the folders that all jobs share."""
        links = [path for process in self.processes() for path in Path(f"/proc/{process.pid}/fd").iterdir()]
        paths = [mapping.path for process in self.processes() for mapping in process.memory_maps()]
        for link in links:
            with suppress(OSError):
                paths.append(str(link.readlink()))
        shared = (path for path in paths if path.startswith(("/dev/shm/", "/tmp/hydra_")))
        return {Path(path.removesuffix(" (deleted)")) for path in shared if "open_mpi." not in path}

    def ends(self, code, seconds=ENDS_WITHIN, others=list):
        """In time, with no process left, nor any of `others()`. `code` None is any but 0."""
        began = time.monotonic()
        with suppress(AssertionError):
            wait_for(lambda: self.process.poll() is not None and not self.processes() and not others(), seconds)
        left = [process.cmdline() for process in self.processes() + others()]
        print(f"ended after {time.monotonic() - began:.1f} s:\n{self.stderr}")
        assert not left, left
        assert self.process.wait() == code or (code is None and self.process.wait())
        assert "Traceback" not in self.stderr

    def errors(self):
        return [line for line in self.stderr.splitlines() if line.startswith("error:")]

    def goes_on(self):
        """From the newest checkpoint, in one process."""
        (self.folder / "trouble").unlink(missing_ok=True)
        shutil.copytree(self.folder / "out", copy := self._log.with_name("resumed"))
        reached = round_of(checkpoints_in(copy)[0])
        with chdir(self._log.parent):
            result = solve("problem.toml", out=copy, resume=True, tol=0, rounds=reached + 10)
        assert (result.status, result.summary["resumed_from"]) == ("completed", reached)

    def _kill_all(self):
        for process in self.processes():
            with suppress(psutil.Error):
                process.kill()
