"""The header stack at every hop of a path, as SVG. The page and ``pwe3 path --svg`` share it.

Start at ``drawing``.
"""

from pwe3app.picture.drawing import stack_picture

__all__ = ["stack_picture"]
