"""Notice that lost or noisy messages have stalled a run, and tell its user the likely cause."""

from dataclasses import dataclass, field

import numpy as np

from dffp_mpi.run.metrics import Sample
from dffp_mpi.run.monitor import Monitor
from dffp_mpi.run.setup import Setup

_FIRST_MARK, _MARKS_APART = 50, 1.5  # in rounds, and as a factor
_STILL = 0.01
_AUTO = "the method auto, which stays exact"
_ROUND_OFF = 1e-12


@dataclass
class LinkStallCheck:
    """Holds an earlier sample's round, residual and mean. It is the same on all ranks."""

    round: int = 0
    residual: float = 0.0
    mean: list[float] = field(default_factory=list)

    def ending(self, setup: Setup, monitor: Monitor, sample: Sample) -> tuple[str, str] | None:
        links = setup.links
        if not (links and setup.job.tol) or monitor.round < max(_FIRST_MARK, _MARKS_APART * self.round):
            return None
        # During an outage any method may stand still.
        outages_end = links.settings.get("outages_end", 0)
        settled = bool(_cure_for_loss(setup)) and self.round > outages_end
        settled = settled and self._stands_still(monitor, sample)
        self.round, self.residual = monitor.round, monitor.residual
        self.mean = sample.mean.tolist() if _cure_for_loss(setup) else []
        if settled:
            return "stalled", (
                f"{monitor.reached()}. The agents have settled on one point, but their operators do not add up to 0 "
                "there, so it is probably wrong."
            )
        if links.noisy and monitor.round > max(4 * monitor.best_round, 1000, 2 * outages_end):
            return "stalled", f"{monitor.reached()}, and has not improved since round {monitor.best_round:,}."
        return None

    def _stands_still(self, monitor: Monitor, sample: Sample) -> bool:
        """Whether all rounds since the earlier sample moved the agents far less than one forward step would."""
        moved = float(np.linalg.norm(sample.mean - self.mean)) + sample.disagreement
        unchanged = abs(monitor.residual - self.residual) <= _STILL * monitor.residual
        return unchanged and monitor.residual > _ROUND_OFF and moved * sample.slope < _STILL * sample.imbalance


def with_likely_cause(ending: tuple[str, str], setup: Setup) -> tuple[str, str]:
    """Add advice if a run did not converge over links that drop or change messages."""
    (status, message), links = ending, setup.links
    if not links or status not in ("stalled", "diverged", "round_limit"):
        return ending
    if cure := _cure_for_loss(setup):
        message += cure
    elif links.loses and links.settings["outages"] and not setup.left:
        message += " No method can finish while an outage splits the network: see links.outages."
    if links.has_deadline:
        message += " Under a short links.deadline, some messages may never be in time."
    if links.noisy:
        message += f" links.noise limits the accuracy: lower it, or raise {setup.job.spelled('tol')}."
    if links.is_coarser_than(8):
        message += " Coarse coding can upset a method: try more links.bits, or a larger links.keep."
    return status, message


def _cure_for_loss(setup: Setup) -> str:
    """Sentences to add to a message. None, where no message is lost to the method for good."""
    links, exact_on_loss = setup.links, setup.method.exact_on_loss
    if not links or ("skip" if links.skips else "stale") in exact_on_loss:
        return ""
    choices = " or ".join(f'"{choice}"' for choice in ("resend",) * links.loses + exact_on_loss)
    cure = f"on_loss = {choices}" if exact_on_loss else 'on_loss = "resend", or ' * links.loses + _AUTO
    if links.loses:
        return (
            f' Under links.on_loss = "{links.on_loss}", a lost message gives most methods a lasting error. Use {cure}.'
        )
    # If both ends skip a sleeper's link, that is only another graph.
    if links.has_deadline or (links.sleeps and not (links.skips and setup.method.follows_changes)):
        return f" An agent that misses a round can give a method a lasting error. Use {cure}."
    return ""
