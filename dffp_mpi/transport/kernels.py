"""The exchange's arithmetic."""

from dffp_mpi.arrays import IndexRows, Indices, Rows, Vector
from dffp_mpi.kernels.compiling import kernel


@kernel
def mix_rows(rows: Rows, which: Indices, offsets: Indices, neighbours: Indices, weights: Vector, out: Rows) -> None:
    """outᵢ = Σⱼ wᵢⱼ(rowsᵢ − rowsⱼ). Differences come first, so agreement gives exactly zero."""
    for i in which:
        own, total = rows[i], out[i]
        for j in range(own.size):
            total[j] = 0.0
        for slot in range(offsets[i], offsets[i + 1]):
            other, weight = rows[neighbours[slot]], weights[slot]
            for j in range(own.size):
                total[j] += weight * (own[j] - other[j])


@kernel
def copy_rows(rows: Rows, which: Indices, out: Rows) -> None:
    for i in range(which.size):
        row = rows[which[i]]
        for j in range(row.size):
            out[i, j] = row[j]


@kernel
def take_cells(numbers: Vector, cells: Indices, packed: Vector) -> None:
    for k in range(cells.size):
        packed[k] = numbers[cells[k]]


@kernel
def put_cells(numbers: Vector, cells: Indices, packed: Vector) -> None:
    for k in range(cells.size):
        numbers[cells[k]] = packed[k]


@kernel
def take_columns(by_agent: Rows, agents: Indices, columns: IndexRows, by_link: Rows) -> None:
    """Give each link the `columns` of its agent's row that it carries."""
    for link in range(agents.size):
        for k in range(columns.shape[1]):
            if columns[link, k] < 0:
                break
            by_link[link, k] = by_agent[agents[link], columns[link, k]]


@kernel
def mix_columns(
    rows: Rows, own: Indices, heard: Indices, agents: Indices, columns: IndexRows, weights: Vector, out: Rows
) -> None:
    """`mix_rows`, with each entry over the links that carry it. A link sent its row `own`, and got the row `heard`."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
    for link in range(agents.size):
        mine, other, total = rows[own[link]], rows[heard[link]], out[agents[link]]
        for k in range(columns.shape[1]):
            if columns[link, k] < 0:
                break
            total[columns[link, k]] += weights[link] * (mine[k] - other[k])
