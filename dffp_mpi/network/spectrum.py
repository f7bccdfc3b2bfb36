"""Eigenvalues of S·D·S, for a weighted Laplacian D and a positive diagonal S. These run on the root."""

from typing import Any

import numpy as np

from dffp_mpi.arrays import Vector
from dffp_mpi.network.graph import Graph
from dffp_mpi.network.lanczos import Lanczos

_TINY = 64  # up to here a dense solve is quicker than importing a sparse one
_EXACT = 2000  # past this, eigenvalues have three digits and err on the safe side
_LANCZOS_ERROR = 1e-5
_SETTLED, _MOST_PRODUCTS = 0.98, 4e8


def weighted_degrees(graph: Graph, weights: Vector) -> Vector:
    return np.bincount(graph.edges.ravel(), np.repeat(weights, 2), graph.size).astype(np.float64)


def scaled_laplacian(graph: Graph, weights: Vector, scale: Vector | None = None) -> Any:
    """S·D·S, where `weights` has one number an edge. It is sparse unless the graph is tiny."""
    scale = np.ones(graph.size) if scale is None else scale
    (i, j), agents = graph.edges.T, np.arange(graph.size)
    between = -weights * scale[i] * scale[j]
    values = np.concatenate([between, between, weighted_degrees(graph, weights) * scale**2])
    index: Any = np.int32 if values.size < 2**31 else np.int64
    places = np.concatenate([i, j, agents], dtype=index), np.concatenate([j, i, agents], dtype=index)
    if graph.size <= _TINY:
        matrix = np.zeros((graph.size, graph.size))
        matrix[places] = values
        return matrix
    from scipy.sparse import csr_array

    return csr_array((values, places), shape=(graph.size, graph.size))


def largest_eigenvalue(graph: Graph, weights: Vector, scale: Vector | None = None) -> float:
    """Exact to round-off up to 2,000 agents. Past that, at most 0.2% too large."""
    matrix = scaled_laplacian(graph, weights, scale)
    if isinstance(matrix, np.ndarray):
        return float(np.linalg.eigvalsh(matrix)[-1])
    from scipy.sparse.linalg import LinearOperator, eigsh

    def top_of(operator: Any, start: Vector) -> float:
        return eigsh(operator, 1, which="LA", v0=start, ncv=48, tol=tolerance, maxiter=10**6)[0][0]

    unit, tolerance, top = float(matrix.diagonal().max()), 1e-13 if graph.size <= _EXACT else 1e-3, None
    matrix = matrix / unit
    if graph.size > _EXACT:
        # The methods' steps rest on the very number that ARPACK finds. All its vectors lie in the Krylov space, so in
        # Lanczos' basis it finds the same from short ones.
        lanczos = Lanczos(matrix, _start(graph))
        found = top_of(LinearOperator((_EXACT, _EXACT), lanczos.times, dtype=float), np.eye(1, _EXACT)[0])
        values, converged = lanczos.ritz_values()
        top = found if not converged.any() or (converged[-1] and values[-1] - found < 1e-13) else None
    return float(unit * (top or top_of(matrix, _start(graph))) * (1 + 2 * tolerance))


def estimated_gap(graph: Graph, weights: Vector, scale: Vector) -> float:
    """The second smallest eigenvalue, for positive weights. Past 2,000 agents it errs upwards, in linear time.

    From a random start, Lanczos' method needs 1/√gap steps. The distances from a peripheral agent are nearly the
    slowest mode of a long graph already, and noise brings in the modes that they lack.
    """
    if graph.size <= _EXACT:
        return smallest_eigenvalues(graph, weights, scale)[1]
    from scipy.linalg import eigvalsh_tridiagonal
    from scipy.sparse.csgraph import dijkstra

    matrix, null = scaled_laplacian(graph, weights, scale), 1 / scale / np.linalg.norm(1 / scale)
    lengths, rim = type(matrix)((np.ones(matrix.nnz), matrix.indices, matrix.indptr)), 0
    for _ in range(2):
        distances = dijkstra(lengths, indices=rim)
        rim = int(distances.argmax())
    del lengths
    lanczos, gap = Lanczos(matrix, (distances + _start(graph)) / scale, null), np.inf
    for steps in (64, 128, 256, 512, 1024):
        lanczos.extend(steps)
        before, gap = gap, eigvalsh_tridiagonal(lanczos.diagonal, lanczos.beside[:-1])[0]
        if gap > _SETTLED * before or steps * matrix.nnz > _MOST_PRODUCTS:
            break
    return float(gap)


def smallest_eigenvalues(graph: Graph, weights: Vector, scale: Vector | None = None) -> tuple[float, float]:
    """The two smallest, to a few digits. With positive weights the first is 0 and the second is the gap."""
    matrix = scaled_laplacian(graph, weights, scale)
    if graph.size == 1:
        return 0.0, 1.0
    if isinstance(matrix, np.ndarray):
        values = np.linalg.eigvalsh(matrix)
    else:
        unit = float(np.abs(matrix.diagonal()).max())
        null = np.ones(graph.size) if scale is None else 1 / scale
        # Lanczos is quick on well-connected graphs, which are the ones whose factors would fill in.
        found = _by_lanczos(matrix / unit, null / np.linalg.norm(null), _start(graph))
        values = unit * np.sort(found or _by_factors(matrix / unit, _start(graph)))
    return float(values[0]), float(values[1])


def _by_lanczos(matrix: Any, null: Vector, start: Vector) -> tuple[float, float] | None:
    """The null vector is moved out of the way, or an eigenvalue close to 0 would hide behind it."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

    shifted = LinearOperator(matrix.shape, lambda x: matrix @ x + x + 2 * (null @ x) * null, dtype=float)
    try:
        least = eigsh(shifted, 1, which="SA", v0=start, ncv=32, tol=_LANCZOS_ERROR, maxiter=12)[0][0] - 1
    except ArpackNoConvergence:
        return None
    return (0.0, least) if abs(least) > 10 * _LANCZOS_ERROR else None


def _by_factors(matrix: Any, start: Vector) -> Vector:
    from scipy.sparse.linalg import LinearOperator, eigsh, splu

    shift = 1e-11
    lifted = matrix.tocsc()
    lifted.setdiag(matrix.diagonal() + shift)
    factors = splu(lifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return 1 / eigsh(LinearOperator(matrix.shape, factors.solve, dtype=float), 2, v0=start, tol=1e-6)[0] - shift


def _start(graph: Graph) -> Vector:
    return np.random.default_rng(0).standard_normal(graph.size)
