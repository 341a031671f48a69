"""What the sections of a site file have in common."""

import os
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, ValidationInfo


class Section(BaseModel):
    """A frozen table of settings that refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _read_secret(value: Any, info: ValidationInfo) -> Any:
    match value:
        case {"env": str(name), **rest} if not rest:
            if not os.environ.get(name):
                raise ValueError(f"the environment variable {name} is not set")
            return os.environ[name]
        case {"file": str(name), **rest} if not rest:
            path = _beside_site_file(Path(os.path.expandvars(name)), info)
            try:
                value = path.read_text(encoding="utf-8-sig").strip()
            except (OSError, UnicodeError) as error:
                raise ValueError(f"cannot read {path}: {getattr(error, 'strerror', 'it is not UTF-8 text')}") from None
        case dict():
            raise ValueError('write a secret as text, as { env = "NAME" } or as { file = "PATH" }')
    if value == "":
        raise ValueError("must not be empty")
    return value


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; use a name such as Europe/Rome") from None
    return name


def one_or_many(value: Any) -> Any:
    """Lets `[pv]` stand for a single `[[pv]]`."""
    return value if isinstance(value, list | tuple) else [value]


SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
"""A path, relative to the site file's folder."""
Secret = Annotated[SecretStr, BeforeValidator(_read_secret)]
"""Text, `{ env = "NAME" }` or `{ file = "PATH" }`."""
ZoneName = Annotated[str, AfterValidator(_known_zone)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
