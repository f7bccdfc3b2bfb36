"""Problem files: their keys, and the code that they name."""
