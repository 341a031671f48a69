"""Listening sockets, TLS, the WebSocket handshake and its authentication."""
