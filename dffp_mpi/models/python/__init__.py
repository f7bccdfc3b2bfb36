"""The kind `python`, with its scaling and its games."""
