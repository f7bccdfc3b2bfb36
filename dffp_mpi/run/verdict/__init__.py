"""The evidence for a run's status: that an answer is right, or that there is none."""
