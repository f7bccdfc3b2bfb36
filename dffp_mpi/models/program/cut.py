"""Cut a conic program into agents' programs. This runs on the root.

Each constraint goes to one agent, with the variables that it has. A variable that several agents then hold is shared:
they split its cost evenly, and all keep its bounds. A row that would have many variables shared is a coupled one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dffp_mpi.arrays import Flags, Indices
from dffp_mpi.conic.program import Cone, Program
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.placement import in_order, partition
from dffp_mpi.network.topologies import simple_edges
from dffp_mpi.operators.layout import Name, Role

BOUND, COUPLED = -1, -2  # in place of an agent
_DENSE, _FEWEST_IN_DENSE = 0.3, 30  # a share of an agent's variables, and a number of them
_LEAST_SAVING = 3  # shared variables, for which a row becomes a coupled constraint


@dataclass
class Piece:
    """One agent's program. Its first variables are the whole one's `columns`, and the rest its terms in `coupled` rows.

    Attributes:
        rows: for each of its rows, that of the whole program.
        ports: the variables of the entries of its `names`.
        owned: for each of the `columns`, whether this is the first agent that holds it.
    """

    program: Program
    columns: Indices
    rows: Indices
    coupled: Indices
    names: list[Name]
    ports: Indices
    owned: Flags


class Cutter:
    """It places groups: a constraint, a curved cone, or the variables that the quadratic cost joins.

    Attributes:
        pattern: a row a group, with its variables.
        size: the groups that can be placed, which is the most agents.
    """

    def __init__(self, program: Program, constraint: Indices) -> None:
        """Flat rows with one `constraint` stay together."""
        self._program, self._A = program, program.A.tocsr()
        self._A.eliminate_zeros()
        self._is_flat = program.rows_of("zero") | program.rows_of("nonnegative")
        labels = np.where(self._is_flat, constraint, constraint.max(initial=0) + 1 + program.cone_of_rows())
        self.labels, self._group = np.unique(labels, return_inverse=True)
        joined = connected_components(program.P, directed=False)[1]
        in_cost = np.flatnonzero(np.bincount(joined)[joined] > 1)
        self._cost_group = np.full(joined.size, -1)
        self._cost_group[in_cost] = self.labels.size + np.unique(joined[in_cost], return_inverse=True)[1]
        entries, count = self._A.tocoo(), max(self._cost_group.max() + 1, self.labels.size)
        places = np.append(self._group[entries.row], self._cost_group[in_cost]), np.append(entries.col, in_cost)
        self.pattern = 1.0 * (sparse.csr_array((np.ones(places[0].size), places), (count, joined.size)) > 0)
        self._lengths, self._may_couple = np.diff(self.pattern.indptr), np.zeros(count, dtype=bool)
        self._may_couple[self._group[self._is_flat]] = True
        self._is_bound = self._may_couple & (self._lengths == 1)
        self.size = max(int((~self._is_bound).sum()), 1)

    def owners(self, agents: int) -> Indices:
        """Of the groups, by METIS on the graph of the groups and their variables."""
        size, owners = self.pattern.shape[1], np.where(self._is_bound, BOUND, 0)
        is_dense = self._may_couple & (self._lengths > max(_DENSE * size / agents, _FEWEST_IN_DENSE))
        is_dense &= agents > 1 and (~self._is_bound & ~is_dense).sum() >= agents
        placed = np.flatnonzero(~self._is_bound & ~is_dense)
        entries, nodes = self.pattern[placed].tocoo(), placed.size + size
        edges = simple_edges(np.column_stack([entries.row, placed.size + entries.col]).astype(np.int64), nodes)
        parts = in_order(placed.size, agents)
        if 1 < agents < placed.size and edges.size:
            parts = partition(Graph([""] * nodes, edges, np.arange(nodes)), agents)[: placed.size]
        for empty in np.setdiff1d(np.arange(agents), parts) if placed.size else []:
            parts[np.flatnonzero(parts == np.bincount(parts).argmax())[-1]] = empty
        owners[placed], owners[is_dense] = parts, COUPLED
        return self._with_couplings(owners, agents)

    def given_owners(self, by_constraint: Indices, agents: int) -> Indices:
        """A quadratic cost goes to the agent that has most of its variables."""
        owners = np.full(self._lengths.size, COUPLED)
        is_listed = self.labels < by_constraint.size
        owners[np.flatnonzero(is_listed)] = by_constraint[self.labels[is_listed]]
        owners[self._is_bound], owners[self._lengths == 0] = BOUND, 0
        costs = np.arange(self.labels.size, owners.size)
        owners[costs] = (
            (self.pattern[costs] @ self._uses(owners, agents).T).toarray().argmax(axis=1) if costs.size else 0
        )
        return owners

    def _uses(self, owners: Indices, agents: int) -> sparse.csr_array:
        """For each agent and variable, in how many of the agent's groups it is."""
        placed = np.flatnonzero(owners >= 0)
        return sparse.csr_array((np.ones(placed.size), (owners[placed], placed)), (agents, owners.size)) @ self.pattern

    def _with_couplings(self, owners: Indices, agents: int) -> Indices:
        uses = self._uses(owners, agents).todok()
        holders = np.bincount([column for _, column in uses.keys()], minlength=self.pattern.shape[1])  # noqa: SIM118
        at_stake = self.pattern @ (holders > 1)
        for group in np.flatnonzero(self._may_couple & (owners >= 0) & (at_stake >= _LEAST_SAVING)).tolist():
            agent, columns = (
                owners[group],
                self.pattern.indices[slice(*self.pattern.indptr[group : group + 2])].tolist(),
            )
            freed = [column for column in columns if uses[agent, column] == 1 and holders[column] > 1]
            if len(freed) >= _LEAST_SAVING and (owners == agent).sum() > 1:
                owners[group], holders[freed] = COUPLED, holders[freed] - 1
                for column in (column for column in columns if column in freed or uses[agent, column] > 1):
                    uses[agent, column] -= 1
        return owners

    def pieces(self, owners: Indices, agents: int) -> list[Piece]:
        program, A, of_rows = self._program, self._A, owners[self._group]
        holds = (self._uses(owners, agents) > 0).tocsc()
        unheld = np.flatnonzero(np.diff(holds.indptr) == 0)
        holds = (holds + sparse.csc_array((unheld >= 0, (in_order(unheld.size, agents), unheld)), holds.shape)).tocsc()
        holds.sort_indices()
        first, counts = holds.indices[holds.indptr[:-1]], np.diff(holds.indptr)
        groups_of_columns = np.split(holds.indices, holds.indptr[1:-1])
        coupled = np.flatnonzero(of_rows == COUPLED)
        groups_of_rows = [np.unique(first[A.indices[A.indptr[row] : A.indptr[row + 1]]]) for row in coupled.tolist()]
        is_equation, is_bound = program.rows_of("zero"), of_rows == BOUND
        names: list[dict[tuple[Role, tuple[int, ...]], list[int]]] = [{} for _ in range(agents)]
        entries: list[tuple[Role, Indices, int]] = [
            ("shared", groups_of_columns[k], k) for k in np.flatnonzero(counts > 1).tolist()
        ]
        entries += [
            ("==" if is_equation[row] else "<=", group, row)
            for row, group in zip(coupled.tolist(), groups_of_rows, strict=True)
        ]
        for role, group, number in entries:
            for agent in (key := tuple(group.tolist())):
                names[agent].setdefault((role, key), []).append(number)
        shares, numbers = (
            np.ones(program.b.size),
            {key: k for k, key in enumerate(sorted({key for own in names for key in own}))},
        )
        shares[coupled] = [group.size for group in groups_of_rows]
        holds, cones = holds.tocsr(), np.repeat(np.arange(len(program.cones)), [cone.size for cone in program.cones])

        def piece(agent: int) -> Piece:
            columns = np.sort(holds.indices[holds.indptr[agent] : holds.indptr[agent + 1]]).astype(np.int64)
            terms = np.array(
                sorted(row for (role, _), own in names[agent].items() if role != "shared" for row in own), np.int64
            )
            block, owned = A[:, columns], first[columns] == agent
            rows = np.union1d(np.flatnonzero((of_rows == agent) | (is_bound & (np.diff(block.indptr) > 0))), terms)
            own, is_term = block[rows].tocoo(), np.isin(rows, terms)
            own.data *= ~is_term[own.row] | owned[own.col]
            ties = sparse.csc_array(
                (-np.ones(terms.size), (np.flatnonzero(is_term), np.arange(terms.size))), (rows.size, terms.size)
            )
            matrix = sparse.hstack([own, ties], format="csc")
            matrix.eliminate_zeros()
            group = self._cost_group[columns]
            weights = sparse.diags_array(
                np.sqrt(np.where(group < 0, 1 / counts[columns], np.append(owners, 0)[group] == agent))
            )
            P = sparse.block_diag(
                [weights @ program.P[columns][:, columns] @ weights, sparse.csc_array((terms.size,) * 2)], "csc"
            )
            q, sizes = (
                np.pad(program.q[columns] / counts[columns], (0, terms.size)),
                np.bincount(cones[rows], minlength=2),
            )
            own_cones = tuple(
                Cone(cone.kind, int(size), cone.exponents)
                for cone, size in zip(program.cones, sizes, strict=False)
                if size or cone.is_flat
            )
            ports = [
                columns.searchsorted(own) if role == "shared" else columns.size + terms.searchsorted(own)
                for (role, _), own in names[agent].items()
            ]
            titles = [Name(f"{numbers[key]:7}", key[0], (len(own),)) for key, own in names[agent].items()]
            local = Program(P, q, program.offset * (agent == 0), matrix, (program.b / shares)[rows], own_cones)
            return Piece(local, columns, rows, terms, titles, np.concatenate([columns[:0], *ports]), owned)

        return [piece(agent) for agent in range(agents)]
