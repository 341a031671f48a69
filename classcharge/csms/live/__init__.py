"""A running site: its parts put together, what reaches them, and what operators can do to it."""
