"""The kind `matrix-game`."""
