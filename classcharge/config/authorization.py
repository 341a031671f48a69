"""Who may charge."""

from classcharge.config.section import Section


class Authorization(Section):
    accept_any_token: bool = False
    """Accept tokens that are not listed. Blocked and expired ones are still refused."""
