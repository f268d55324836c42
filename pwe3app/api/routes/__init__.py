"""The routes: one table, and a module of handlers for each subject.

Start at ``table``. It drives dispatch, access, validation and ``openapi``.
"""
