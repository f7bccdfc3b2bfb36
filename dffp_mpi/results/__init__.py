"""A run's result, folder and checkpoints: written, read and versioned here alone."""
