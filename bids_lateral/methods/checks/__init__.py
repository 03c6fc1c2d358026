"""The named checks that a side must survive, and the test of asymmetry that they repeat."""
