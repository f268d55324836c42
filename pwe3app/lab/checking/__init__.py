"""The traffic check of ``pwe3 lab --check``.

Start at ``check``. It gives ``findings``, which ``report`` words.
"""
