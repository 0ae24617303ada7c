"""`macroblock watch`."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import click

from macroblock.cli import common

_DEMO = """\
[storage]
max_size = "500MB"

[sensors.doorbell]
cameras = ["Front street"]

[cameras."Front street"]
source = "demo:1"
position = [0.5, 0.86]
zones = { road = [[0.0, 0.66], [1.0, 0.66], [1.0, 1.0], [0.0, 1.0]] }

[cameras."Back lane"]
source = "demo:2"
position = [0.5, 0.14]
encoder = "mpeg2"

[cameras."East corner"]
source = "demo:3"
position = [0.86, 0.5]
record = "always"

[cameras."West corner"]
source = "demo:4"
position = [0.14, 0.5]
"""


@click.command("watch")
@click.argument("config", metavar="CONFIG", required=False, type=click.Path(path_type=Path))
@click.option("--demo", is_flag=True, help="Watch generated cameras, and keep nothing.")
@click.option("--listen", metavar="HOST:PORT", help="Instead of web.listen; port 0 is any.")
@click.option("--check", is_flag=True, help="Only check CONFIG, and say what it keeps.")
@click.option(
    "--confirm-deletion",
    is_flag=True,
    help="Let changed retention settings delete over a quarter of the footage.",
)
@click.option("--reset-password", metavar="USER", help="Only print a new password for a user.")
@click.option("--new-token", metavar="NAME", help="Only make a token, and print its secret.")
@click.option(
    "--role",
    type=click.Choice(["viewer", "sensor", "admin"]),
    help="The new token's role.  [default: viewer]",
)
@click.option(
    "--camera",
    "cameras",
    metavar="NAME",
    multiple=True,
    help="Limit the new token to this camera. Repeat it for more.",
)
@click.option("--verbose", is_flag=True, help="Log more.")
def command(
    config: Path | None,
    demo: bool,
    listen: str | None,
    check: bool,
    confirm_deletion: bool,
    reset_password: str | None,
    new_token: str | None,
    role: str | None,
    cameras: tuple[str, ...],
    verbose: bool,
) -> None:
    """Record the cameras that a TOML file names, and show them in a browser.

    The first start prints the password of the user admin. Ctrl-C or SIGTERM closes every segment
    and stops. SIGHUP takes cameras, sensors, modes, labels and retention from CONFIG again.

    \b
        [storage]
        max_size = "50GB"
        [cameras.door]
        source = "rtsp://user:secret@camera.local/main"
    """
    errands = [check, reset_password is not None, new_token is not None]
    if demo == (config is not None):
        raise click.UsageError("give either a CONFIG file or --demo")
    if sum(errands) + demo > 1:
        raise click.UsageError("give only one of --demo, --check, --reset-password and --new-token")
    if confirm_deletion and any(errands):
        raise click.UsageError("--confirm-deletion goes with a start of the recorder")
    if (role or cameras) and new_token is None:
        raise click.UsageError(f"{'--role' if role else '--camera'} goes with --new-token")
    if config and any(errands):
        return _do_errand(config, reset_password, new_token, role or "viewer", list(cameras))

    from macroblock.rtp.transport.sockets import parse_address
    from macroblock.web.watch.server import serve

    if listen is not None:
        parse_address(listen, ports=range(65536))
    with _logging(verbose), _demo_file() if config is None else nullcontext(config) as path:
        serve(path, _announce, listen=listen, confirm_deletion=confirm_deletion)


def _do_errand(
    path: Path, user: str | None, token: str | None, role: str, cameras: list[str]
) -> None:
    """These work beside a running recorder."""
    from macroblock.recorder.accounts import Accounts
    from macroblock.recorder.config.file import ConfigFile
    from macroblock.recorder.integrations.notifications import open_service
    from macroblock.recorder.storage.policy import Policy
    from macroblock.recorder.storage.volume import Volume
    from macroblock.video.reader import counted

    config = ConfigFile(path).read()
    volume = Volume(config.storage.path, path)
    volume.check()
    if user is not None:
        click.echo(Accounts(volume.folder).reset_password(user))
    elif token is not None:
        if unknown := [name for name in cameras if name not in config.cameras]:
            raise click.UsageError(f"there is no camera {unknown[0]!r}")
        click.echo(Accounts(volume.folder).make_token(token, role, cameras or None))
    else:
        for number, notification in enumerate(config.notifications, 1):
            open_service(notification, number)
        policy = Policy.of(config)
        policy.check_fits(volume.disk_size())
        click.echo("\n".join(policy.describe(volume.disk_size())))
        parts = counted(len(config.cameras), "camera"), counted(len(config.sensors), "sensor")
        click.echo(f"{common.printable(str(path))}: {' and '.join(parts)}")


def _announce(address: str, first_password: str | None) -> None:
    click.echo(f"Watching at {address} (Ctrl-C stops)")
    if first_password:
        click.echo(f"Sign in as admin, with the password {first_password}")


@contextmanager
def _demo_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="macroblock-") as folder:
        (path := Path(folder, "demo.toml")).write_text(_DEMO)
        yield path


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        """What a camera says cannot forge a line."""
        return common.printable(super().formatMessage(record))


@contextmanager
def _logging(verbose: bool) -> Iterator[None]:
    from macroblock.recorder.log import RateLimit

    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    handler.addFilter(RateLimit())
    # On the root logger, the handler also limits the complaints of asyncio and other libraries.
    logging.getLogger().addHandler(handler)
    logging.getLogger("macroblock").setLevel(logging.DEBUG if verbose else logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
