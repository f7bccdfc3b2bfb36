"""The kind `vpp`: batteries that share a grid limit. docs/reference/vpp.md states the game."""
