"""The frames that test links and paths, and the rules that go with them.

``links`` is for links. For a path, start at ``samples``, which travel under ``escort``.
"""
