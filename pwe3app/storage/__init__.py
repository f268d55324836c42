"""The stores behind ``control.store.Store``.

Start at ``sqlite_store``. ``etcd`` is for several controllers, and ``copying`` goes between the
two. ``records`` is the stored form of a service in both.
"""
