"""How the core runs without blocking.

Start at ``commands``, which is all that it can ask of the world. ``tasks`` wait for the answers,
the ``scheduler`` runs them, a ``queue`` holds work that is still to do, and ``times`` says when.
"""
