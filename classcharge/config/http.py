"""The console and the API."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, IPvAnyNetwork, SecretStr, model_validator

from classcharge.config.section import Listen, Secret, Section

TOKEN_VARIABLE = "CLASSCHARGE_API_TOKEN"
MAX_TOKEN_LENGTH = 512
MIN_TOKEN_LENGTH = 16


def _usable_token(token: SecretStr) -> SecretStr:
    text = token.get_secret_value()
    if not (MIN_TOKEN_LENGTH <= len(text) <= MAX_TOKEN_LENGTH and all("!" <= char <= "~" for char in text)):
        raise ValueError(f"must have {MIN_TOKEN_LENGTH} to {MAX_TOKEN_LENGTH} ASCII characters, and no spaces")
    return token


def is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0 and url.isprintable()
    except ValueError:
        return False


def _webhook(url: SecretStr) -> SecretStr:
    if not is_web_address(url.get_secret_value()):
        raise ValueError("must be an http:// or https:// address")
    return url


def _public(url: str) -> str:
    if not is_web_address(url) or len(url) > 200 or any(char in url for char in "@?# "):
        raise ValueError("write an address such as https://charging.example.org")
    return url.rstrip("/")


class Http(Section):
    listen: Listen = "127.0.0.1:8080"
    """Where the console, the API and the driver's page are served."""
    admin_token: Annotated[Secret, AfterValidator(_usable_token)] | None = None
    """Logs in an administrator, and so does the one in `CLASSCHARGE_API_TOKEN`. At least 16 characters."""
    reader_token: Annotated[Secret, AfterValidator(_usable_token)] | None = None
    """Logs in a [reader](people.md#roles), who may look and change nothing. Give this one to Prometheus."""
    public_url: Annotated[str, AfterValidator(_public)] | None = None
    """Where drivers' phones reach this server, for the QR codes. Without it, the address that the console is at."""
    trusted_proxies: tuple[IPvAnyNetwork, ...] = ()
    """The addresses or networks of reverse proxies, whose `X-Forwarded-For` and `X-Forwarded-Proto` are believed."""
    driver_page: bool = True
    """False switches off the driver's page. Every role then sees [cards' numbers](people.md#card-numbers)."""
    shared_tokens: tuple[str, ...] = ()
    """Tokens that several drivers use, such as that of free charging. They open no session on the driver's page."""
    webhook_url: Annotated[Secret, AfterValidator(_webhook)] | None = None
    """Gets a POST when an alarm begins or ends."""
    session_webhook_url: Annotated[Secret, AfterValidator(_webhook)] | None = None
    """Gets a POST for each session that ends, with its driver and its bill."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.admin_token is not None and self.admin_token == self.reader_token:
            raise ValueError("reader_token must differ from admin_token")
        return self
