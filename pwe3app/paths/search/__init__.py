"""The searches for the one best run of an automaton.

Start at ``best_run``, which chooses among the others.
"""
