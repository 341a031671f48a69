"""How long drivers and sessions are kept."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from classcharge.config.section import Section, SitePath


class PrivacySettings(Section):
    erase_after_days: Annotated[int, Field(ge=30, le=36_500)] | None = None
    """Sessions, statement lines and logs that are older lose their driver and card. Without it they keep them."""
    remove_after_days: Annotated[int, Field(ge=60, le=36_500)] | None = None
    """A month that ended longer ago is exported to `archive_dir` and removed. Without it sessions stay for ever."""
    archive_dir: SitePath | None = None
    """The folder for those exports, outside the data folder. No erasure changes its files."""

    @model_validator(mode="after")
    def _has_a_folder(self) -> Self:
        if self.remove_after_days is not None and self.archive_dir is None:
            raise ValueError("remove_after_days needs an archive_dir")
        return self
