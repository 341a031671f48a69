"""Where state and sessions are kept."""

from classcharge.controller.site.section import Secret, Section


class StoreSettings(Section):
    url: Secret | None = None
    """An external Redis or Valkey. Without it, an embedded server keeps its files in the data folder."""
