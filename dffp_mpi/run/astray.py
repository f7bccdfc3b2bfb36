"""A run that its links have led astray: when to give it up, and what to tell its user."""

from dataclasses import dataclass, field

import numpy as np

from dffp_mpi.run.course import Course
from dffp_mpi.run.metrics import Sample
from dffp_mpi.run.setup import Setup

_FIRST_MARK, _MARKS_APART = 50, 1.5  # in rounds, and as a factor
_STILL = 0.01
_ROUND_OFF = 1e-12


@dataclass
class Astray:
    """Holds an earlier sample's round, residual and mean. It is the same on all ranks."""

    round: int = 0
    residual: float = 0.0
    mean: list[float] = field(default_factory=list)

    def ending(self, setup: Setup, course: Course, sample: Sample) -> tuple[str, str] | None:
        links = setup.links
        if not (links and setup.job.tol) or course.round < max(_FIRST_MARK, _MARKS_APART * self.round):
            return None
        # During an outage any method may stand still.
        outages_end = links.settings.get("outages_end", 0)
        settled = bool(_cure_for_loss(setup)) and self.round > outages_end
        settled = settled and self._stands_still(course, sample)
        self.round, self.residual = course.round, course.residual
        self.mean = sample.mean.tolist() if _cure_for_loss(setup) else []
        if settled:
            return "stalled", (
                f"{course.reached()}. The agents have settled on one point, but their forces do not balance there, "
                "so it is probably wrong."
            )
        if links.noisy and course.round > max(4 * course.best_round, 1000, 2 * outages_end):
            return "stalled", f"{course.reached()}, and has not improved since round {course.best_round:,}."
        return None

    def _stands_still(self, course: Course, sample: Sample) -> bool:
        """All these rounds have moved the agents far less than one plain step against the imbalance would."""
        moved = float(np.linalg.norm(sample.mean - self.mean)) + sample.disagreement
        unchanged = abs(course.residual - self.residual) <= _STILL * course.residual
        return unchanged and course.residual > _ROUND_OFF and moved * sample.slope < _STILL * sample.imbalance


def with_likely_cause(ending: tuple[str, str], setup: Setup) -> tuple[str, str]:
    """For a run that fell short, over links that change what a method hears."""
    (status, message), links = ending, setup.links
    if not links or status not in ("stalled", "diverged", "round_limit"):
        return ending
    if cure := _cure_for_loss(setup):
        message += (
            f' Under links.on_loss = "{links.on_loss}", a lost message leads most methods astray for good. Use {cure}.'
        )
    elif links.drops and links.settings["outages"]:
        message += " No method can finish while an outage splits the network: see links.outages."
    if links.noisy:
        message += f" links.noise limits the accuracy: lower it, or raise {setup.job.spelled('tol')}."
    if links.is_coarser_than(8):
        message += " Coarse coding can upset a method: try more links.bits, or a larger links.keep."
    return status, message


def _cure_for_loss(setup: Setup) -> str:
    """Nothing, where no message is lost to the method for good."""
    links, exact_on_loss = setup.links, setup.method.exact_on_loss
    if not (links and links.drops) or links.on_loss in exact_on_loss:
        return ""
    if exact_on_loss:
        return "on_loss = " + " or ".join(f'"{choice}"' for choice in ("resend", *exact_on_loss))
    return 'on_loss = "resend", or the method auto, which stays exact'
