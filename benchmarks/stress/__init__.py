"""Small problems on awkward scales, each judged by mathematics that shares no code with the package."""
