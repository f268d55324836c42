"""The stores behind ``control.store.Store``.

Start at ``sqlite_store``. ``records`` is the stored form of a service.
"""
