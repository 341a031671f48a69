"""The names of a site's keys.

    classcharge:SITE:meta                   hash: format, generation, era, commits, the last write and its server
    classcharge:SITE:losses                 sorted set: the latest losses of writes, by when they were noticed
    classcharge:SITE:lease                  the controlling node, on a shared server
    classcharge:SITE:data:GENERATION:
        tables, table:NAME                  set of names; hash of JSON values
        sessions, session-keys              hash of JSON by id; hash of ids by key
        index:all, :open, :flagged, :clean, :charger:ID, :token:TOKEN
                                            sorted sets of START:ID, in lexical order
        counters, ended                     hash: last_session_id, ended, revisions; the ids last saved with an end
        logs, log-keys:LOG, log:LOG:KEY     set of names; keys by their oldest instant; entries by instant

A restore or a migration fills a new generation and then switches to it in one step.
"""

from dataclasses import dataclass

SIGNED_LOG, LINES_LOG = "signed-readings", "statement-lines"
KEPT_WITH_SESSIONS = (SIGNED_LOG, LINES_LOG)
"""The logs that do not expire. The first is by session id."""


@dataclass(frozen=True, slots=True)
class Keys:
    site_id: str
    generation: int = 0

    @property
    def root(self) -> str:
        return f"classcharge:{self.site_id}:"

    @property
    def data(self) -> str:
        return f"{self.root}data:{self.generation}:"
