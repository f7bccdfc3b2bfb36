"""Convex programs as agents: their local solver, their units, their residuals, and proofs of no solution."""
