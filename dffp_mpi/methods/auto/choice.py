"""Which scheme `auto` runs, by what all agents declare."""

from dffp_mpi.methods.base import Needs

# Each as "module:class", so that a rank loads only the kernels that it runs.
CHOICES: dict[Needs, str] = {
    "monotone": "dffp_mpi.methods.auto.anchored:AutoMonotone",
    "cocoercive": "dffp_mpi.methods.auto.anchored:AutoCocoercive",
    "gradient": "dffp_mpi.methods.auto.momentum:AutoGradient",
}
