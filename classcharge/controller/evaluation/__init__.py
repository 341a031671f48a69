"""A site played without sockets, and its bill. Replays and the console's comparison with FIFS both use them."""
