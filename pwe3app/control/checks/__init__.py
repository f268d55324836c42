"""Probe frames sent through services, to see whether they arrive as planned.

Start at ``paths``, which checks every path by itself, or at ``trace``, which does so on request.
Both hold an ``inquiry``, whose frames the ``courier`` carries.
"""
