"""The commands that ask about paths in a network file. They need no controller.

Start at ``path``. ``query`` has the options that they share.
"""
