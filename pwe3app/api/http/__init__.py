"""HTTP itself: connections, access, and bodies to and from bytes. Nothing here knows a route.

Start at ``connections``. Every refusal is a ``problems.Problem``.
"""
