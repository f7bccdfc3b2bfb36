"""All agents' programs as one, solved on the root."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dffp_mpi.arrays import Indices, Vector
from dffp_mpi.conic.block import ConicBlock
from dffp_mpi.conic.interior import solve_cold
from dffp_mpi.conic.program import Program
from dffp_mpi.models.base import Reference
from dffp_mpi.operators.layout import Name


class Piece(NamedTuple):
    """An agent's program in its own units: that of its `cost`, and those of the `ports` for these `entries` of x."""

    program: Program
    cost: float
    ports: Indices
    entries: Indices
    port_units: Vector


def pieces_of(block: ConicBlock) -> list[Piece]:
    layout, agents = block.layout, zip(block.programs, block.cost_units, block.ports, strict=True)
    return [
        Piece(*agent, layout.entries[layout.own_entries[row]], block.port_units[row, layout.own_columns[row]])
        for row, agent in enumerate(agents)
    ]


def central(pieces: Sequence[Piece], names: Sequence[Name]) -> Reference:
    """The variables are all agents' w, and then the shared ones."""
    is_price = np.repeat([name.role != "shared" for name in names], [name.size for name in names])
    cost, dim = float(np.median([piece.cost for piece in pieces])), is_price.size
    entries, logs = np.concatenate([piece.entries for piece in pieces]), [np.log(piece.port_units) for piece in pieces]
    unit = np.exp(np.bincount(entries, np.concatenate(logs)) / np.bincount(entries))
    shared = sparse.eye_array(dim, format="csr")[:, np.flatnonzero(~is_price)]
    programs = [
        piece.program.scaled(np.ones(piece.program.q.size), np.ones(piece.program.b.size), cost / piece.cost)
        for piece in pieces
    ]
    amounts = [
        sparse.csr_array((own / unit[entries], (entries, ports)), (dim, program.q.size))
        for program, _, ports, entries, own in pieces
    ]
    copies = [piece.entries[~is_price[piece.entries]] for piece in pieces]
    own_copies = sparse.block_diag([amount[entries] for amount, entries in zip(amounts, copies, strict=True)])
    terms = sparse.hstack(amounts, format="csr")[np.flatnonzero(is_price)]
    ties = sparse.block_array([[own_copies, -shared[np.concatenate(copies)]], [terms, None]])
    size = shared.shape[1]
    whole = Program(
        P=sparse.block_diag([*(program.P for program in programs), sparse.csc_array((size, size))], format="csc"),
        q=np.concatenate([*(program.q for program in programs), np.zeros(size)]),
        offset=sum(program.offset for program in programs),
        A=sparse.block_diag([*(program.A for program in programs), sparse.csc_array((0, size))], format="csc"),
        b=np.concatenate([program.b for program in programs]),
        cones=tuple(cone for program in programs for cone in program.cones),
    ).with_rows("zero", ties, np.zeros(ties.shape[0]))
    answer = solve_cold(whole)
    if answer.infeasible or answer.unbounded or not answer.error < 1e-7:
        raise ArithmeticError(f"Clarabel ended with the status {answer.status}.")
    x = np.append(answer.w[answer.w.size - size :], answer.y[answer.y.size - (dim - size) :])
    x *= np.where(is_price, cost / unit, unit)
    return Reference(x, {"solver": "Clarabel", "cost": cost * whole.cost(answer.w)})
