"""What one client may ask of the controller. docs/rest.md states each limit."""

MAX_URL_BYTES = 8192
MAX_BODY_BYTES = 2**20
MAX_BATCH_BYTES = 8 * 2**20
MAX_BATCH = 10_000
MAX_LISTED_ERRORS = 20

MAX_EVENTS = 100_000
WAIT_SECONDS = 60
MAX_WAITING = 128
"""Requests that wait for events."""

MAX_NOTICE_EVENTS = 50_000
NOTICE_QUIET_SECONDS = 1.0
NOTICE_DELAY_SECONDS = 15.0
"""A notice goes out once no event has come for the shorter time, or after the longer."""
WEBHOOK_SECONDS = 10
FIRST_RETRY_SECONDS = 1.0
LONGEST_RETRY_SECONDS = 30.0

SEARCH_SECONDS = 10
"""For one path query. A request waits for its turn at most this long, too."""
COSTLY_AT_A_TIME = 8
"""Path queries, previews and traces."""

CLIENT_SECONDS = 30
"""To send a request's head, to send its body, and to accept each piece of the answer."""
MAX_CONNECTIONS = 512
MAX_IDLE_CONNECTIONS = 256

OUTSIDER_PER_SECOND, OUTSIDER_BURST, OUTSIDER_AT_A_TIME = 100, 200, 16
"""The requests of one peer."""
MAX_PEER_ANSWER_BYTES = 16 * 2**20

TAKEOVER_SECONDS = 10
"""How long a request waits for a controller to lead."""
OUTAGE_SECONDS = 3
"""Once etcd has been away for so long, no request waits for it."""
