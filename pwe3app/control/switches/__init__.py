"""The switches and links as they really are. Nothing here knows of services.

Start at ``topology`` for what works, and at ``reconciler`` for how rules reach a switch. For each
switch, that has a ``table`` of what is wanted and installed, and a ``channel`` that writes to it.
"""
