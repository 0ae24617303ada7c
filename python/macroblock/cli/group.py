"""Finds the command asked for, runs it, and turns its failures into one line and an exit code."""

import errno
import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

import click

import macroblock

# Each is `command` in the module of its name, which is imported only when it is asked for.
COMMANDS = {
    "demo": "Encode, verify and detect, on a generated scene or your own video.",
    "encode": "Encode any video.",
    "decode": "Decode to Y4M, bare YUV or numbered images.",
    "vectors": "Export motion vectors and macroblock data, or draw them.",
    "scenes": "List the cuts.",
    "detect": "Find moving objects and events; draw them, or cut them out.",
    "convert-model": "Convert an object detector to ONNX, for the labels of detect.",
    "track": "Follow objects' outlines, and export them.",
    "inspect": "Show a stream's headers and pictures, and plot them.",
    "verify": "Check streams against the standard, or run a conformance suite.",
    "compare": "Measure the PSNR, SSIM and VMAF of one video against another.",
    "bench": "Measure and gate any encoder's speed and compression.",
    "send": "Send a video in real time, over RTP or to RTSP players.",
    "receive": "Receive a video over RTP.",
    "watch": "Record cameras on motion, and show them in a browser.",
}

UNUSABLE = 2


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = cmd_name.replace("-", "_")
        command: click.Command = import_module(f"macroblock.cli.{module}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> object:
        # This runs inside click's handlers, which would give a closed pipe a failed check's code.
        try:
            return super().invoke(ctx)
        except OSError as error:
            if error.errno != errno.EPIPE:
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(128 + 13)  # 13 is SIGPIPE, which Windows does not define.


def _show_version(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        from macroblock._core import __version__, simd_tier

        click.echo(f"macroblock {__version__} ({simd_tier()})")
        context.exit()


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the instruction set in use.",
)
def group() -> None:
    """Fast, bit-exact video codecs, and motion analysis from the compressed stream.

    A file named - is standard input or output. The exit code is 0 for success, 1 for a failed
    check, and 2 for bad usage or unusable input.
    """


def main(arguments: list[str] | None = None) -> NoReturn:
    # Unwinding, unlike the default, removes a half-written file.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        code = group.main(arguments, prog_name="macroblock", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        code = UNUSABLE
    except click.ClickException as error:
        code = _fail(error.format_message())
    except (macroblock.Error, OSError) as error:
        code = _fail(str(error))
    except MemoryError:
        code = _fail("there is not enough memory")
    except (click.Abort, KeyboardInterrupt):
        code = 128 + signal.SIGINT
    sys.exit(code or 0)


def _fail(message: str) -> int:
    from macroblock.cli.common import say_error

    say_error(message)
    return UNUSABLE
