"""Where a state is kept: in a file, or in the PostgreSQL database that a URL names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Union

URL_FORM = "postgresql://USER@HOST:PORT/DATABASE"

_LIKE_A_URL = re.compile(r"(?i)[\w+]+://|postgres(ql)?:|.*\b(host|dbname|password) *=")
_URL = re.compile(r"postgres(ql)?://([^@/\s]*@)?[^@\s]*")
_HARMLESS = (
    "host|hostaddr|port|dbname|user|service|passfile|connect_timeout|target_session_attrs"
    "|sslmode|sslcert|sslrootcert"
)
_SECRET = re.compile(rf"(?s)((?:^|[?&;\s])(?!(?:{_HARMLESS}) *=)[^?&;=/\s]+ *=).*")
_BAD_PORT = re.compile(r"[^/]*//([^@/]*@)?(\[[^]]*]|[^@/?\[])*:\d*[^\d,/?@][^@/?]*([/?]|$)")
_STRAY_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})|%00")


@dataclass(frozen=True, repr=False)
class DatabaseUrl:
    """A PostgreSQL URL. It prints without its secrets, which only `in_full` has."""

    in_full: str

    def __repr__(self) -> str:
        return hide_password(self.in_full)


Location = Union[Path, DatabaseUrl]


def is_url(text: str) -> bool:
    """Whether the text was meant for a database's address, even if it is not a valid one."""
    return bool(_LIKE_A_URL.match(text))


def read_location(value: object) -> Location:
    """Read a file's name or a URL. Raises ValueError, whose message never repeats the value."""
    if isinstance(value, (Path, DatabaseUrl)):
        return value
    if not isinstance(value, str) or not value:
        raise ValueError(f"should be a file's name, or {URL_FORM}")
    if not is_url(value):
        return Path(value)
    if not value.startswith(("postgresql://", "postgres://")):
        raise ValueError(f"is not a PostgreSQL URL; write {URL_FORM}, or a file's name")
    if not _URL.fullmatch(value) or _STRAY_PERCENT.search(value):
        raise ValueError(
            "is not a valid URL; in a name or a password, write @ as %40, / as %2F, % as %25"
            " and a space as %20"
        )
    if _BAD_PORT.match(value):  # It is most likely a password whose host was left out.
        raise ValueError(f"has a port that is not a number; write {URL_FORM}")
    return DatabaseUrl(value)


def hide_password(text: str) -> str:
    """Replace the secrets in a URL with stars.

    A parameter that is not known to be harmless is hidden, with all that follows it: its name may
    be misspelt or encoded, and its value may hold a stray `&`.

    >>> hide_password("postgresql://ann:s3cret@db/tv?sslmode=require&pass%77ord=s3&cret")
    'postgresql://ann:***@db/tv?sslmode=require&pass%77ord=***'
    """
    if not is_url(text):
        return text
    text = re.sub(r"(?s)(:/+[^:/\s]*):(.*\?.*=.*@.*|.*(?=@))", r"\1:***", text)
    return _SECRET.sub(r"\1***", text)
