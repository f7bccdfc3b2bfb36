"""Compile a CVXPY problem to a program, and keep what the user wrote to check an answer against."""
