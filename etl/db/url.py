"""Keep a database's passwords out of messages, and off the command lines of child programs."""

import re
from typing import NamedTuple
from urllib.parse import unquote

from psycopg import ProgrammingError
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from etl.errors import UserError

# Only the first has an environment variable. Without its sslpassword, psql asks for it.
SECRETS = ("password", "sslpassword", "oauth_client_secret", "scram_client_key", "scram_server_key")


class SplitUrl(NamedTuple):
    public: str  # the URL or keyword string, without any secret
    environment: dict[str, str]  # the variable that gives libpq the password, if there is one


def split_password(url: str) -> SplitUrl:
    """A libpq URL or keyword string without secrets, and the environment with its password."""
    try:
        parameters = conninfo_to_dict(url)
    except ProgrammingError:
        # libpq's own message quotes the text, password and all.
        raise UserError(
            "the database address cannot be read. Write it as postgresql://user:password@host/name."
        ) from None
    secrets = {name: parameters.pop(name) for name in SECRETS if name in parameters}
    if not secrets:
        return SplitUrl(url, {})
    is_url = url.startswith(("postgresql://", "postgres://"))
    public = _url_without_secrets(url) if is_url else make_conninfo("", **parameters)
    password = secrets.get("password")
    return SplitUrl(public, {} if password is None else {"PGPASSWORD": str(password)})


def _url_without_secrets(url: str) -> str:
    """Split as libpq does, which unlike urllib allows ? and # in a password."""
    scheme, _, rest = url.partition("://")
    user = ""
    if "@" in rest.partition("/")[0]:
        credentials, _, rest = rest.partition("@")
        user = credentials.partition(":")[0]
    address, _, query = rest.partition("?")
    kept = "&".join(p for p in query.split("&") if unquote(p.partition("=")[0]) not in SECRETS)
    return f"{scheme}://{user and user + '@'}{address}{kept and '?' + kept}"


def without_passwords(message: str) -> str:
    """A message with the secrets removed from any URL or keyword string that it quotes."""
    message = re.sub(r"(\w+://[^\s:/@]*):\S*@", r"\1@", message)
    name, value = "|".join(SECRETS), r"'(\\.|[^'])*'|[^\s&]*"
    return re.sub(rf"({name})\s*=\s*({value})", r"\1=...", message)
