"""Feasible paths: those on which every switch can handle the stack that reaches it.

Start at ``engine``, which has one function for each question that can be asked. ``public`` wraps
them for ``import pwe3app``, and docs/algorithm.md gives the theory.
"""
