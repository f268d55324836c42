"""Why a query has no path, and what would open one.

Start at ``diagnosis``, which lifts one constraint after another until a path appears.
"""
