"""Networks, functions and services as frozen values, and the files that describe them."""
