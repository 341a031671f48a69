"""Books transaction messages into sessions, and judges the tokens that start them."""
