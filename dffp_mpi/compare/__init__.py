"""Methods side by side: what to run, running it, keeping it, and its tables."""
