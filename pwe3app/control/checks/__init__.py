"""Probe frames sent through services, to see whether they arrive as planned.

Start at ``trace``.
"""
