"""Puts the time on the log's lines, which Ryu leaves bare."""

import logging
from datetime import datetime


class _Timed(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created).astimezone()
        return f"{time.isoformat(timespec='milliseconds')} {super().format(record)}"


def show_times() -> None:
    """Syslog has times of its own, and a format from --log-config-file is left as it is."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, logging.StreamHandler) and handler.formatter is None:
            handler.setFormatter(_Timed())
