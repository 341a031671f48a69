"""A running site: what its chargers have said, its sessions, and the loops that plan and control it."""
