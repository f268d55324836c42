"""The requester's side of a service across domains. Its own domain is asked like any other.

Start at ``stitcher``, which puts stitches into use and keeps them so. A ``negotiation`` makes one,
along a ``way`` through the ``atlas``. A ``liaison`` keeps one domain to what is wanted of it.
"""
