"""A *mark* is the number that tells one lane from all others on a link.

Under a tag it is the VLAN ID. Under a label it counts in steps of four labels, since the label over
an IP client has three values. A link that allows only certain labels needs those in between too,
and a mark has their remainder in its top bits.
"""

_FIRST_LABEL = 16
_LABELS_PER_MARK = 4
_REMAINDER_SHIFT = 20

LABEL_MARKS = range(1, (2**19 - _FIRST_LABEL) // _LABELS_PER_MARK)
GARBLED_LABEL = 0xAAAA0
"""Open vSwitch garbles IP in a SNAP frame as it pushes a label, into what reads as this one."""
TAG_MARKS = range(2, 4095)
"""VLAN 1 is left out unless a link asks for it, since many switches treat it as untagged."""


def label_of(mark: int) -> int:
    remainder, steps = divmod(mark, 1 << _REMAINDER_SHIFT)
    return _FIRST_LABEL + steps * _LABELS_PER_MARK + remainder


def mark_of(label: int) -> int:
    steps, remainder = divmod(label - _FIRST_LABEL, _LABELS_PER_MARK)
    return remainder << _REMAINDER_SHIFT | steps
