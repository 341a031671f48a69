"""`users` and `keys`: who may use a running site's console and API."""

from typing import Annotated, Any

import typer

from classcharge.cli.output import JsonFlag, print_json, print_result, tell
from classcharge.cli.password_prompt import read_password
from classcharge.cli.remote import Remote, SiteFile, Url, as_text, print_table, segment
from classcharge.csms.web.auth.roles import Role
from classcharge.errors import InputError

app = typer.Typer()
users = typer.Typer(help="List, add, change and remove the users who may log in.", no_args_is_help=True)
keys = typer.Typer(help="List, make and revoke API keys.", no_args_is_help=True)
app.add_typer(users, name="users")
app.add_typer(keys, name="keys")

_Name = Annotated[str, typer.Argument(metavar="NAME", help="Letters, digits and . _ - @ +")]
_Role = Annotated[Role, typer.Option(help="What it may do.")]


@users.command("list")
def list_users(url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """List the users."""
    remote = Remote(url, site)
    items = remote.items("users")
    print_json({"items": items}) if as_json else _print_users(remote, items)


@users.command("add")
def add_user(name: _Name, role: _Role, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Add a user, with a password that is typed, or given on standard input."""
    remote = Remote(url, site)
    user = remote.call("POST", "users", json={"name": as_text(name), "role": role, "password": read_password()})
    print_json(user) if as_json else _print_users(remote, [user])


@users.command("change")
def change_user(
    name: _Name,
    role: Annotated[Role | None, typer.Option(help="A new role.")] = None,
    enabled: Annotated[bool | None, typer.Option("--enable/--disable", help="Whether they may log in.")] = None,
    new_password: Annotated[
        bool, typer.Option("--new-password", help="Ask for one, or read it from standard input.")
    ] = False,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Change a user's role or password, or disable them. It takes effect at once."""
    if role is None and enabled is None and not new_password:
        raise InputError("give --role, --enable, --disable or --new-password")
    remote = Remote(url, site)
    changes = {"role": role, "enabled": enabled, "password": read_password() if new_password else None}
    user = remote.call("PATCH", f"users/{segment(name)}", json=changes)
    print_json(user) if as_json else _print_users(remote, [user])


@users.command("remove")
def remove_user(name: _Name, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Remove a user. The audit log keeps their name."""
    Remote(url, site).call("DELETE", f"users/{segment(name)}")
    print_result(as_json, {"removed": name}, f"Removed {as_text(name)}.")


@keys.command("list")
def list_keys(url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """List the API keys, with their last use."""
    remote = Remote(url, site)
    items = remote.items("keys")
    if as_json:
        print_json({"items": items})
    else:
        rows = ((it["name"], it["role"], *map(remote.local, (it["created_at"], it["last_used_at"]))) for it in items)
        print_table(["Key", "Role", "Made", "Last used"], rows)


@keys.command("add")
def add_key(name: _Name, role: _Role, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Make an API key, and print it."""
    made = Remote(url, site).call("POST", "keys", json={"name": as_text(name), "role": role})
    tell("Keep this key now: it cannot be shown again.")
    print_result(as_json, made, as_text(made["key"]))


@keys.command("revoke")
def revoke_key(name: _Name, url: Url = None, site: SiteFile = None, as_json: JsonFlag = False) -> None:
    """Revoke an API key. It stops working at once."""
    Remote(url, site).call("DELETE", f"keys/{segment(name)}")
    print_result(as_json, {"revoked": name}, f"Revoked {as_text(name)}.")


def _print_users(remote: Remote, items: list[Any]) -> None:
    rows = (
        (it["name"], it["role"], "enabled" if it["enabled"] else "disabled", remote.local(it["last_login_at"]))
        for it in items
    )
    print_table(["User", "Role", "State", "Last login"], rows)
