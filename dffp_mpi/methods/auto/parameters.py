"""The keys of `[method]` for `auto`, whichever scheme it chooses."""

from dffp_mpi.methods.base import Parameters
from dffp_mpi.operators.scaling import MetricName


class AutoParameters(Parameters, frozen=True):
    metric: MetricName = "diagonal"  # how the variables are scaled
