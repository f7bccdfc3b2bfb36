"""Whatever happens to the cache, a kernel does what its source says. Each test has a cache folder of its own."""

import errno
import fcntl
import importlib.util
import os
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numba
import pytest
from launching import dffp
from numba.core import event

SOURCE = """
from dffp_mpi.operators.compiled import kernel
from elsewhere import OFFSET

@kernel
def scaled(x: float) -> float:
    return {factor} * x + OFFSET
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.core.config.reload_config()
    yield tmp_path / "cache"
    monkeypatch.undo()
    numba.core.config.reload_config()


@pytest.fixture
def load(tmp_path, folder, monkeypatch):
    """Imports the kernel anew. Returns its value at 1, and whether it was compiled."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(factor=2.0, offset=0.0):
        path, source = tmp_path / "own_kernel.py", SOURCE.format(factor=factor)
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        monkeypatch.setitem(sys.modules, "elsewhere", SimpleNamespace(OFFSET=offset))
        spec = importlib.util.spec_from_file_location("own_kernel", path)
        monkeypatch.setitem(sys.modules, "own_kernel", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        with event.install_recorder("numba:compile") as compiles:
            return module.scaled(1.0), bool(compiles.buffer)

    return load


def test_a_failed_write_does_not_bring_back_the_old_kernel(load, monkeypatch):
    assert [load(2.0), load(2.0)] == [(2.0, True), (2.0, False)]
    replace = os.replace

    def fail_on_code(source, target):
        if str(target).endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as full_disk:
        full_disk.setattr(os, "replace", fail_on_code)
        assert load(30.0) == (30.0, True)
    assert [load(30.0), load(30.0)] == [(30.0, True), (30.0, False)]


def test_a_constant_from_another_file_is_not_stale(load):
    assert [load(offset=1.0), load(offset=5.0)] == [(3.0, True), (7.0, True)]


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "one bit": lambda content: content[:-1] + bytes(byte ^ 1 for byte in content[-1:]),
}


@pytest.mark.parametrize("how", DAMAGE)
def test_a_damaged_cache_mends_itself(load, folder, how):
    load()
    for path in folder.glob("*/*"):
        path.write_bytes(DAMAGE[how](path.read_bytes()))
    assert [load(), load()] == [(2.0, True), (2.0, False)]


def test_the_switch_that_turns_numba_off_changes_nothing(load, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    numba.core.config.reload_config()
    assert load() == (2.0, True) and numba.config.DISABLE_JIT


def test_a_run_with_numba_turned_off(tmp_path):
    done = dffp("run", "matrix-game", "--set", "size=3", "--ranks", 1, cwd=tmp_path, env={"NUMBA_DISABLE_JIT": "1"})
    assert done.stdout.startswith("converged")


@contextmanager
def locking(folder):
    """Takes every free lock in the cache, as another process would. Yields whether one was in use."""
    handles, in_use = [os.open(path, os.O_RDONLY) for path in folder.rglob("*")], False
    for handle in handles:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            in_use = True
    yield in_use
    for handle in handles:
        os.close(handle)


def test_each_type_of_cpu_compiles_under_a_lock_and_keeps_its_own_code(load, folder, monkeypatch):
    locked = []

    class Watch(event.Listener):
        def on_start(self, event):
            with locking(folder) as in_use:
                locked.append(in_use)

        def on_end(self, event):
            pass

    compiled = []
    with event.install_listener("numba:compile", Watch()):
        for cpu in ("login node", "compute node") * 2:
            monkeypatch.setattr("dffp_mpi.kernels.machine_code.processor", lambda cpu=cpu: ("linux", cpu, ""))
            compiled.append(load()[1])
    assert compiled == [True, True, False, False] and locked == [True, True]


def test_a_suspended_compiler_holds_up_no_other_for_ever(load, folder, monkeypatch):
    load(2.0)
    monkeypatch.setattr(time, "monotonic", lambda clock=time.monotonic: 1000 * clock())
    with locking(folder):
        assert load(30.0) == (30.0, True)
