"""Every span of time that the core goes by, in seconds."""

# Giving way
GIVE_WAY = 2.0
"""The longest that other work stands back for repairs, or for a large request."""
GATHER = 0.03
"""While more is on its way, a batch of rules, records or events waits this long to fill."""
RESTART = 1.0
"""Before a loop that has raised runs again."""

# Upkeep
HOLD_OFF = 0.1
"""After a cut that the switches repair by themselves. Taking rules would slow them down."""
FAR_END = 1.5
"""For the second port of a link to come up after the first. BFD starts with a frame a second."""
LINGER = 0.25
"""For frames still on the old path, and for switch caches, which a barrier does not flush."""
GATHER_PARTS = 0.1
"""From a change in one of a LAN's parts to the event about its state."""
ARRIVAL = 2.0
"""How long services wait for the next switch before they make do with those that are here."""
RETURN = 15.0
"""How long the switches have to connect to a controller that has just started."""
FIRST_RETRY, LONGEST_RETRY = 3.0, 60.0
"""After a setback whose end no event would tell of. The wait doubles from one to the other."""

# Probes
ANSWER = (0.1, 0.2, 0.3, 0.4)
"""For a probe to come back, at each try."""
STRAGGLER = 0.02
"""How far a probe may lag behind the small one that is sent with it."""
LATE = 2.0
"""A probe that seems lost may only be late, and must still find the rule that catches it."""
REVALIDATE = 0.1
"""For Open vSwitch to hold its cached flows against a new rule, as it does after a barrier."""
CROWD = 0.3
"""A switch that sends a burst of frames within this time may be up against a rate limit."""
THROTTLED = 1.0
"""For so long after a switch was seen to drop frames to the controller, no miss there counts."""
JUST_SHOWN = 1.0
"""For so long, a hop that one path's check has crossed counts for other paths of a batch."""
RECHECK = 5.0
"""Between the checks of a path that loses frames."""
SHUN = 60.0
"""How long a lossy path that no service uses is remembered."""

# Links
ROUND = 1.0
"""Between the probes on a link."""
DOUBT = 1.5
"""Where a bridge joins several links, right and wrong answers come in the same round."""
FLAP_WINDOW = 30.0
FIRST_HOLD, LONGEST_HOLD = 2.0, 60.0
"""A link that fails too often within the window is left unused. The hold doubles each time."""

# Peers
PEER_NEWS = 2.0
"""How long a poll waits for news."""
PEER_ANSWER = 5.0
PEER_RETRY = 1.0
RESERVATION = 45.0
"""From the last order for a segment that is not committed, until it is removed."""
RENDEZVOUS = 15.0
"""Within which a border's probes must be sent. They are caught for three times as long."""

# Routine
AUDIT = 7.0
EXAMINE = 15.0
COUNT_PORTS = 5.0
COUNT_RULES = 2.0
"""The least that a count of all services' traffic stays fresh."""
WATCH_LANS = 2.0
AWAIT_COUNT = 3.0
SAVE_JOURNAL = 0.25
SAVE_AGAIN = 2.0
"""After the store has failed."""
