"""Tables of numbers, in every format."""
