"""Finds out, on request, what is connected and how it is cabled. It changes nothing by itself.

Start at ``surveyor``.
"""
