"""pwe3 state: move a deployment's state, and back it up."""

import os

import click

from pwe3app.cli.common import AnswerIsNo, BadInput


def _settings() -> dict[str, str | None]:
    from pwe3app.storage.etcd.address import SETTINGS

    return {name: os.environ.get(f"PWE3_{name.upper()}") for name in SETTINGS}


@click.group()
def command() -> None:
    """Work on the stored state itself: an SQLite file, or etcd://HOST:PORT[,...]/PREFIX.

    For etcd, the PWE3_ETCD_* variables apply as they do to a controller.
    """


@command.command()
@click.argument("source", metavar="FROM")
@click.argument("target", metavar="TO")
@click.option("--force", is_flag=True, help="Replace the services that TO has.")
def copy(source: str, target: str, force: bool) -> None:
    """Copy the services, the drains and the journal, all or none.

    FROM may be in use, which makes this the backup. The controllers of TO must be stopped.

    \b
    Examples:
      pwe3 state copy state.db etcd://127.0.0.1:2379/pwe3
      pwe3 state copy etcd://127.0.0.1:2379/pwe3 backup.db
    """
    from pwe3app.control.errors import Conflict, StoreError
    from pwe3app.storage.copying import read_state, write_state

    try:
        stored = read_state(source, _settings())
        write_state(stored, target, _settings(), replacing=force)
    except Conflict as error:
        raise AnswerIsNo(f"{error}; give --force to replace them") from None
    except StoreError as error:
        raise BadInput(str(error)) from None
    click.echo(
        f"Copied to {target}: services {stored.service_count:,}, "
        f"drains {len(stored.drains or ()):,}, events {len(stored.events):,}."
    )


@command.command("wipe-switches")
@click.argument("url")
def wipe_switches(url: str) -> None:
    """Let the controllers of URL remove the services that they find on switches and do not know.

    Without this, controllers on a new prefix leave alone any switch that carries services.
    """
    from contextlib import closing

    from pwe3app.control.errors import StoreError
    from pwe3app.storage.etcd.address import read_address
    from pwe3app.storage.etcd.client import Client
    from pwe3app.storage.etcd.election import Election

    try:
        with closing(Client(read_address(url, _settings()))) as client:
            Election(client).adopt_all()
    except StoreError as error:
        raise BadInput(str(error)) from None
    click.echo(f"The controllers of {url} will remove the rules of services that it does not have.")
