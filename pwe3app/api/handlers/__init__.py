"""What each route does, once its request has been admitted and validated."""
