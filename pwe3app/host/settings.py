"""The controller's settings: from the environment, or else from ``[pwe3]`` in Ryu's config file."""

import os
from dataclasses import dataclass
from typing import Any

from oslo_config import cfg

_HELP = {
    "network": "The network file",
    "state": "The SQLite file that keeps services across restarts",
    "token_file": "A file with the API's bearer tokens",
    "webhook_url": "Where the journal's events are sent",
    "webhook_secret": "The key with which they are signed",
}


@dataclass(frozen=True)
class Settings:
    network: str | None
    state: str | None
    token_file: str | None
    webhook_url: str | None
    webhook_secret: str | None


def read_settings(conf: Any) -> Settings:
    options = [
        cfg.StrOpt(name, help=text, secret="webhook" in name) for name, text in _HELP.items()
    ]
    conf.register_opts(options, group="pwe3")
    values = {name: os.environ.get(f"PWE3_{name.upper()}") or conf.pwe3[name] for name in _HELP}
    return Settings(**values)
