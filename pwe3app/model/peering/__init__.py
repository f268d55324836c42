"""What controllers say to each other. docs/peering-protocol.md has the rules of the exchange.

Start at ``messages``. ``advert`` is what a domain tells a peer of itself.
"""
