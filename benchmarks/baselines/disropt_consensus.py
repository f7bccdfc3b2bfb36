"""DISROPT's plain consensus on a cycle, with no log. Prints the seconds a round.

mpiexec -n 10 python disropt_consensus.py DIM ROUNDS
"""

import runpy
import sys
from pathlib import Path

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import Consensus
from mpi4py import MPI

yielding_communicator = runpy.run_path(str(Path(__file__).parents[1] / "peers/yielding.py"))["yielding_communicator"]


def main(dim: int, rounds: int) -> None:
    comm = MPI.COMM_WORLD
    peers = sorted({(comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size})
    weights = np.zeros(comm.size)
    weights[[comm.rank, *peers]] = 1 / (1 + len(peers))
    agent = Agent(peers, peers, yielding_communicator(), in_weights=weights.tolist())
    consensus = Consensus(agent, np.full((dim, 1), float(comm.rank)))
    consensus.run(iterations=10)
    comm.Barrier()
    began = MPI.Wtime()
    consensus.run(iterations=rounds)
    seconds = comm.allreduce(MPI.Wtime() - began, MPI.MAX) / rounds
    if comm.rank == 0:
        print(seconds)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
