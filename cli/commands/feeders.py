"""Commands that look at a feeder by itself."""

import click

from ..terminal import print_json, print_table, warn


@click.command()
@click.argument("feeder", type=click.Path())
@click.option(
    "--format", "form", type=click.Choice(["table", "csv", "json"]), default="table", show_default=True
)
def powerflow(feeder: str, form: str) -> None:
    """Solve a feeder at the loads in its own file.

    Prints each load's power, and its lowest and highest voltage from phase to neutral.
    """
    import csv
    import sys

    from ... import validators

    model = validators.read_feeder(feeder)
    for warning in model.warnings:
        warn(warning)
    flows = validators.powerflow(model)
    if form == "json":
        print_json({"loads": flows})
    elif form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(["load", "p_w", "q_var", "v_min_v", "v_max_v"])
        writer.writerows((f.load, f.p_w, f.q_var, f.v_min_v, f.v_max_v) for f in flows)
    else:
        print_table(
            ["load", "power\nW", "reactive\nvar", "lowest\nV", "highest\nV"],
            [
                (f.load, f"{f.p_w:,.0f}", f"{f.q_var:,.0f}", f"{f.v_min_v:.2f}", f"{f.v_max_v:.2f}")
                for f in flows
            ],
        )


COMMANDS = [powerflow]
