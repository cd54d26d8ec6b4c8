"""Read a user's table, however it was saved. `tables` is the way in."""
