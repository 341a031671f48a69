"""`bench-test` and `bench-compare`."""
