"""What operators ask for: new or changed services, drains, and a new network file.

Start at ``requests``. ``transaction`` makes a change of many services all or none.
"""
