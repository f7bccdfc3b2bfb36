"""Compiling, the cache, and the loop that runs a recurrence."""
