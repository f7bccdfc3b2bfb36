"""`auto`: the method for what the agents declare."""

from dffp_mpi.methods.base import Needs

# Each as "module:class", so that a rank loads only the kernels that it runs.
CHOICES: dict[Needs, str] = {
    "monotone": "dffp_mpi.methods.auto.anchored_review:AutoMonotone",
    "cocoercive": "dffp_mpi.methods.auto.anchored_review:AutoCocoercive",
    "gradient": "dffp_mpi.methods.auto.momentum_review:AutoGradient",
}
