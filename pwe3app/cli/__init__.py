"""The pwe3 command.

Start at ``main``, which names the module of each command. ``common`` has what they all share.
"""
