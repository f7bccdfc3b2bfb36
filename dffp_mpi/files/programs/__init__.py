"""Linear and quadratic programs: MPS, QPS and LP files, and two-stage SMPS problems."""
