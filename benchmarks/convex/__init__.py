"""Convex models as people write them: python -m benchmarks.convex"""
