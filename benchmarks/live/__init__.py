"""A solver that stays alive: python -m benchmarks.live"""
