"""What each role may do."""

from typing import Literal

Role = Literal["admin", "operator", "accountant", "reader"]
Permission = Literal["look", "operate", "bill", "administer"]

PERMISSIONS: dict[Role, tuple[Permission, ...]] = {
    "admin": ("look", "operate", "bill", "administer"),
    "operator": ("look", "operate"),
    "accountant": ("look", "bill"),
    "reader": ("look",),
}


def refusal_for(role: Role, permission: Permission, *, changes: bool) -> str:
    if role == "reader" and changes:
        return "a reader may change nothing"
    others = " or ".join(other for other, granted in PERMISSIONS.items() if permission in granted)
    return f"this needs the role {others}, and yours is {role}"
