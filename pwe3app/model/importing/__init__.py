"""Graphs from other tools, turned into networks.

Each format's reader gives a ``graph``. Start at ``importer``, which makes a network of that.
"""
