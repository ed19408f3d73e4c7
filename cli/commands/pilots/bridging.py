"""The command that connects meters and inverters to a pilot."""

from pathlib import Path

import click

from ....writers.figures import count_text
from ... import live, options
from ...terminal import say


@click.command()
@click.argument("config", type=options.PATH)
def bridge(config: Path) -> None:
    """Connect meters and inverters to a pilot.

    It signs readings from MQTT and from a folder of utilities' exports, forecasts each home, and publishes its
    export limit. CONFIG is a TOML file, as docs/pilots/reference/bridge.md describes.
    Stop with Ctrl-C; nothing is lost.
    """
    from ....pilot import run_bridge
    from ....pilot.bridge.config_file import read_config

    settings = read_config(config)

    def ready() -> None:
        say(f"Bridging {count_text(len(settings.homes), 'home')} to {settings.url}")

    passphrase = live.passphrase_for(Path(settings.key))
    run_bridge(config, passphrase=passphrase, ready=ready, stop=live.run_until_signalled())


COMMANDS = [bridge]
