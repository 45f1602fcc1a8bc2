"""Where to climb from, and when enough starts have been tried."""
