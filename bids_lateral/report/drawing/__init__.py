"""Charts and brain pictures that both reports use."""
