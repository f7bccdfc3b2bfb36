"""The kinds of problem by name. The tests run every method on the `examples` of each."""

# Each as "module:class", so that a rank loads only the kernels that it runs.
KINDS = {
    "affine": "dffp_mpi.models.affine.model:Affine",
    "matrix-game": "dffp_mpi.models.matrix_game.model:MatrixGame",
    "least-squares": "dffp_mpi.models.learning.model:LeastSquares",
    "logistic": "dffp_mpi.models.learning.model:Logistic",
    "opf": "dffp_mpi.models.opf.model:PowerFlow",
    "program": "dffp_mpi.models.program.model:WholeProgram",
    "python": "dffp_mpi.models.python.kind:PythonKind",
    "vpp": "dffp_mpi.models.vpp.model:PowerPlant",
}
# The kinds that define `Kind.graph`. The command line needs to know that without loading them.
WITH_OWN_GRAPH = ("opf", "program")
