"""Read a BIDS Stats Model, and build each run's design from it."""
