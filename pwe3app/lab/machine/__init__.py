"""The namespace and the processes that a lab runs, and their removal.

Start at ``sandbox``, inside which ``emulation`` and ``controller`` start their programs.
"""
