"""What makes a frame one of the controller's probes, whatever headers it has by now.

A stamp is a random number that only the controller knows, so a customer cannot forge one.
"""

_MAGIC = b"pwe3"
_FIRST_BYTE = 14

STAMP = _MAGIC + bytes(8)
"""Holds the place of the stamp in a frame that is yet to be sent, or has come back."""


def stamp_of(random_bits: int) -> bytes:
    return _MAGIC + random_bits.to_bytes(8)


def stamp_in(frame: bytes) -> bytes:
    """Empty if it has none."""
    start = frame.find(_MAGIC, _FIRST_BYTE)
    return frame[start : start + len(STAMP)] if start >= 0 else b""
