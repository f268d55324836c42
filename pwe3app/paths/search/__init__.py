"""The searches for the one best run of an automaton.

Start at ``best_run``, which chooses between ``meeting`` and ``saturation`` and knows when to ask
``closure``. The other files are parts of ``saturation``.
"""
