"""Feasible paths: network to automaton to grammar to word to path."""
