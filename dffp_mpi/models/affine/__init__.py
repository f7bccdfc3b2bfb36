"""The kind `affine`."""
