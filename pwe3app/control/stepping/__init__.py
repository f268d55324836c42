"""How the core runs without blocking.

Start at ``commands``, which is all that it can ask of the world. ``tasks`` has the coroutines that
wait for the answers.
"""
