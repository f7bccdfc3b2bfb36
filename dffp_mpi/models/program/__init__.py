"""The kind `program`: one whole model, which is cut into agents."""
