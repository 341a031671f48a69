"""What the sections of a site file have in common."""

import os
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, ValidationInfo

from classcharge.errors import InputError
from classcharge.text_files import read_text


class Section(BaseModel):
    """A frozen table of settings that refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if any(char < " " for char in str(path)):
        raise ValueError("the path has a control character; put a Windows path in single quotes")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError(f"there is no home folder {path.parts[0][:64]}") from None


def _read_secret(value: Any, info: ValidationInfo) -> Any:
    match value:
        case {"env": str(name), **rest} if not rest:
            if not os.environ.get(name):
                raise ValueError(f"the environment variable {name} is not set")
            return os.environ[name]
        case {"file": str(name), **rest} if not rest:
            path = _beside_site_file(Path(os.path.expandvars(name)), info)
            try:
                value = read_text(path).strip()
            except InputError as error:
                raise ValueError(str(error)) from None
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


def host_and_port(address: str) -> tuple[str, int]:
    """Splits `HOST:PORT` or `[IPV6]:PORT`. Port 0 is any free port."""
    host, _, port = address.rpartition(":")
    if not host or not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise ValueError(f"{address!r} is not an address; write HOST:PORT, such as 127.0.0.1:9000")
    return host.strip("[]"), int(port)


def _checked(address: str) -> str:
    host_and_port(address)
    return address


Listen = Annotated[str, AfterValidator(_checked)]
