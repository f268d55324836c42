"""The paper's six algorithms as published, for ``pwe3 explain`` and as a second opinion.

Start at ``pipeline``, which chains them.
"""
