"""What happened to services, links and switches: when, who, why, before and after.

Start at ``journal``. ``entries`` has the kinds of event, and what each one says.
"""
