"""Plays a site's own history again under different policies."""
