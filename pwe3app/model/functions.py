"""What a switch can do to the protocol stack of a packet."""

from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

Stack = tuple[str, ...]
"""Protocol names, innermost first."""


def carries_frames(client: str) -> bool:
    """Whether the protocol that enters the path must arrive with its Ethernet header intact."""
    return client != "ip"


class Kind(StrEnum):
    PASS = "pass"
    ENCAP = "encap"
    DECAP = "decap"
    CONVERT = "convert"


_OPPOSITES = {Kind.ENCAP: Kind.DECAP, Kind.DECAP: Kind.ENCAP}
_WORDING = {
    Kind.PASS: "pass {0}",
    Kind.ENCAP: "encap {0} in {1}",
    Kind.DECAP: "decap {1} from {0}",
    Kind.CONVERT: "convert {0} to {1}",
}


@dataclass(frozen=True, slots=True, order=True)
class Function:
    """One ability of a switch, named by the outermost protocol before and after it.

    So ``encap x in y`` takes x and gives y, and ``decap x from y`` takes y and gives x.
    """

    kind: Kind
    takes: str
    gives: str

    def __str__(self) -> str:
        return _WORDING[self.kind].format(self.takes, self.gives)

    @property
    def protocols(self) -> tuple[str, str]:
        """The two protocols in the order that the function is written: the inner one first."""
        return (self.gives, self.takes) if self.kind is Kind.DECAP else (self.takes, self.gives)

    def apply(self, stack: Stack) -> Stack | None:
        """The stack after this function, or None where the function does not fit it."""
        if stack[-1] != self.takes:
            return None
        if self.kind is Kind.ENCAP:
            return (*stack, self.gives)
        if self.kind is Kind.DECAP:
            return stack[:-1] if stack[-2:-1] == (self.gives,) else None
        return (*stack[:-1], self.gives)

    def inverse(self) -> "Function":
        """The function that undoes this one."""
        return _shared(_OPPOSITES.get(self.kind, self.kind), self.gives, self.takes)


_shared = lru_cache(maxsize=4096)(Function)
