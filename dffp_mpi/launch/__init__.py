"""Starting, watching and ending ranks. `pool.py` is the way in."""
