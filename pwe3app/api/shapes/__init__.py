"""The JSON of the API.

``inputs`` validates requests, ``views`` builds answers, and ``answers`` describes those.
"""
