"""Find the ranks that this process belongs to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dffp_mpi.errors import InputError
from dffp_mpi.transport.installation import load_library, loaded_files
from dffp_mpi.transport.launchers import find_launch, mpi_is_running, pmi_socket
from dffp_mpi.transport.world import World


@contextmanager
def join_world(comm: Any = None) -> Iterator[World]:
    """The ranks of `comm`, else those of the launcher, else this process alone, with no MPI loaded."""
    launch = find_launch()
    if comm is None and (mpi_is_running() or (launch and launch.size != 1)):
        comm = launched_ranks()
    if comm is not None and not hasattr(comm, "Get_size"):
        raise InputError(f"comm is {comm!r:.60}. Give an mpi4py communicator, or leave it out.")
    if comm is None or comm.Get_size() == 1:
        world = World()
    else:
        from dffp_mpi.transport.mpi import MpiWorld

        world = MpiWorld(comm)
    try:
        yield world
    finally:
        world.close()


def launched_ranks() -> Any:
    mpi, launch = load_library(), find_launch()
    if not mpi.Is_initialized():
        if mpi.get_vendor()[0] != "Open MPI":
            _keep_one_protocol()
        if _lacks_pmix(mpi):
            raise _mismatch(mpi, "The launcher speaks PMIx, and the ranks do not")
        mpi.Init_thread()
    if launch and mpi.COMM_WORLD.Get_size() == 1 and (launch.rank or (launch.size or 1) > 1):
        raise _mismatch(mpi, f"The launcher started {launch.size or 'several'} processes, but each is rank 0 of 1")
    return mpi.COMM_WORLD


def _keep_one_protocol() -> None:
    """MPICH aborts on the variables of both. One set is then left over from the shell of `srun --pty`."""
    if "PMI_FD" in os.environ and "PMIX_RANK" in os.environ:
        stale = "PMIX_" if pmi_socket() else "PMI_"
        for name in [name for name in os.environ if name.startswith(stale)]:
            del os.environ[name]


def _lacks_pmix(mpi: Any) -> bool:
    """Asked beforehand, because MPICH would crash as it starts."""
    only_pmix = "PMIX_RANK" in os.environ and not {"PMI_FD", "PMI_PORT"} & os.environ.keys()
    built = mpi.Get_library_version().lower()
    return only_pmix and built.startswith("mpich") and "pmix" not in built and not loaded_files("libpmix")


def _mismatch(mpi: Any, symptom: str) -> InputError:
    vendor = mpi.get_vendor()[0]
    return InputError(
        f"{symptom}: this mpiexec is from another MPI than the library that mpi4py loaded ({vendor}). "
        "Use that library's own mpiexec, which 'dffp check' names, or let dffp start it with --ranks. "
        f"Under srun, add --mpi={'pmix' if vendor == 'Open MPI' else 'pmi2'}."
    )
