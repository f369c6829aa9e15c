"""Keeping the password of an MLflow server out of what we print."""

import os
import re
from urllib.parse import quote, unquote

_HIDDEN = "***"
# Up to the last @, since a password that was not escaped may itself have @, / or #.
_CREDENTIALS = re.compile(r"(?:^|(?<=://))(?!.*://)(.+)@")
_IN_A_QUERY = re.compile(r"[?&;](?:\w*password|pwd|\w*token|\w*key|\w*secret)=([^&;]+)", re.I)
_VARIABLES = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN")


def without_credentials(uri: str) -> str:
    """Return the address without its user, password and query."""
    return _CREDENTIALS.sub("", uri, count=1).partition("?")[0]


def _secrets(uri: str) -> set[str]:
    """Return the passwords and tokens of an address and of MLflow's variables, in every form."""
    found = {*_IN_A_QUERY.findall(uri), *(os.environ.get(name, "") for name in _VARIABLES)}
    if not uri.startswith(("sqlite:", "file:", "/")) and (given := _CREDENTIALS.search(uri)):
        user, colon, password = given[1].partition(":")
        secret = password if colon else user  # a token may stand alone
        # A library that cannot parse the address quotes the pieces into which it fell.
        found |= {secret, *re.split(r"[@/?#:]", secret)}
    return {form for one in found - {""} for form in (one, unquote(one), quote(one, safe=""))}


def without_passwords(text: str, uri: str | None = None) -> str:
    """Return the text with the secrets of `uri`, or else of MLFLOW_TRACKING_URI, starred out."""
    secrets = _secrets(uri or os.environ.get("MLFLOW_TRACKING_URI", ""))
    for secret in sorted(secrets, key=len, reverse=True):
        # A short one is hidden only as a whole word, or the text could not be read.
        pattern = re.escape(secret) if len(secret) > 5 else rf"(?<!\w){re.escape(secret)}(?!\w)"
        text = re.sub(pattern, _HIDDEN, text, flags=re.I)
    return text
