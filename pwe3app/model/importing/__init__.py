"""Graphs in the formats of other tools, turned into networks."""
