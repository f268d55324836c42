"""Has Open vSwitch drop the flows that it cached while its table was empty.

Those overlap the ones from before. Until a fix of August 2023, its userspace datapath then may put
the wrong one right, and goes on dropping a service's frames for as long as they keep coming.
"""

from pwe3app.control.stepping import times
from pwe3app.control.stepping.scheduler import Scheduler
from pwe3app.control.stepping.tasks import Signal
from pwe3app.control.switches.reconciler import Reconciler
from pwe3app.control.switches.table import RuleSet
from pwe3app.forwarding.rules import COOKIE_PREFIX, FIRST_TABLE, Match, Rule

_MASKED_PACKET_MARK = bytes.fromhex("0001 43 08")
_HIGHEST_PRIORITY = 0xFFFF


async def empty_cache(
    scheduler: Scheduler, reconciler: Reconciler, dpid: int, random_bits: int
) -> None:
    """A cached flow goes once any rule looks at a bit that it does not. No frame has this mark."""
    bits = (random_bits & 0x7FFF_FFFE | 1 << 31).to_bytes(4)
    match = Match(FIRST_TABLE, _HIGHEST_PRIORITY, other_fields=_MASKED_PACKET_MARK + bits * 2)
    progress = Signal()
    rules = RuleSet([(dpid, Rule(match, (), COOKIE_PREFIX))], progress.fire)
    reconciler.want(rules)
    await reconciler.until_at_rest(rules, progress)
    await scheduler.sleep(times.ROUND)
    reconciler.withdraw(rules)
