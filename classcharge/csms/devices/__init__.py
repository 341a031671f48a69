"""A site's meters, PV and batteries."""
