"""The controller's core. It does no I/O: events go in, and commands come out.

Start at ``controller``, which puts the parts together. docs/architecture.md defines the words.
"""
