"""The commands that check and make network files. They need no controller.

Start at ``check``.
"""
