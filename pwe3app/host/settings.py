"""The controller's settings: from the environment, or else from ``[pwe3]`` in Ryu's config file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from oslo_config import cfg

from pwe3app.storage.etcd.address import SETTINGS as ETCD_SETTINGS

_HELP = {
    "network": "The network file",
    "state": "The SQLite file, or the etcd://... URL, that keeps services across restarts",
    "advertise": "The URL at which the other controllers reach this one's API",
    "token_file": "A file with the API's bearer tokens",
    "webhook_url": "Where the journal's events are sent",
    "webhook_secret": "The key with which they are signed",
}


@dataclass(frozen=True)
class Settings:
    network: str | None
    state: str | None
    advertise: str | None
    token_file: str | None
    webhook_url: str | None
    webhook_secret: str | None
    etcd: Mapping[str, str | None]


def read_settings(conf: Any) -> Settings:
    known = _HELP | ETCD_SETTINGS
    options = [
        cfg.StrOpt(name, help=text, secret="webhook" in name) for name, text in known.items()
    ]
    conf.register_opts(options, group="pwe3")
    values = {name: os.environ.get(f"PWE3_{name.upper()}") or conf.pwe3[name] for name in known}
    etcd = {name: values.pop(name) for name in ETCD_SETTINGS}
    return Settings(**values, etcd=etcd)
