"""The test of one real charger: a central system of its own that tries limits and watches the current."""
