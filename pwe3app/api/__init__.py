"""The REST API, which also serves the page.

Start at ``routes.table`` for what can be asked, and at ``server`` for the way of one request.
"""
