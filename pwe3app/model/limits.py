"""How large a file and its network may be. Each limit is well above real use."""

MAX_FILE_BYTES = 64 * 2**20
MAX_NESTING = 32
MAX_VALUES = 5_000_000
"""Keys, values, lists and mappings, counting all that an alias repeats."""

MAX_PROTOCOLS = 256
MAX_SUMMARIES = 1000
MAX_PEERS = 100
MAX_SWITCHES = 100_000
MAX_HOSTS = 100_000
MAX_LINKS = 500_000
MAX_SERVICES = 100_000
LABELS = range(16, 2**20)
MAX_UNDERLAYS, MAX_MEMBERS = 100, 1000

SECTION_LIMITS = {
    "protocols": MAX_PROTOCOLS,
    "summaries": MAX_SUMMARIES,
    "peers": MAX_PEERS,
    "switches": MAX_SWITCHES,
    "hosts": MAX_HOSTS,
    "links": MAX_LINKS,
    "underlays": MAX_UNDERLAYS,
    "services": MAX_SERVICES,
}

MAX_OFFERS = 250_000
"""In one summary, and in all the summaries of a network."""
MAX_SUMMARY_DEPTH = 64

MAX_NAME_LENGTH = 200
MAX_DPID = 2**64 - 1
MAX_LABELS = 1000
MAX_METRIC = 10**12
"""For cost, delay and capacity."""

MAX_WAYPOINTS = 32

MAX_PROBLEMS = 1000

DEFAULT_MTU = 1500
"""The payload that a service must carry, unless it says otherwise."""
MAX_LAN_ENDS = 64
