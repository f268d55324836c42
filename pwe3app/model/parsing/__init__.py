"""The steps of reading a file: bytes to text, text to a tree, the tree to checked values.

Start at ``entry``, which reads one mapping. ``nodes``, ``links`` and ``services`` use it for
their sections of the file.
"""
