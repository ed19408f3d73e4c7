"""Checks the layers of imports and the types of `import wattledger`: python .ci/lint_package.py

In the checkout the folders lie beside api/, and only an install puts them inside it. Neither import-linter nor
pyright follows an editable install there, so this lays the package out as a wheel does and runs them on that.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

CHECKOUT = Path(__file__).resolve().parent.parent
TOOLS = Path(sys.executable).parent


def lay_out(root: Path) -> None:
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))
    for package, folder in sorted(project["tool"]["setuptools"]["package-dir"].items()):
        target = root.joinpath(*package.split("."))
        shutil.copytree(CHECKOUT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))


def main() -> int:
    with TemporaryDirectory() as root:
        lay_out(Path(root))
        # The stub's first lines excuse the imports that cannot be followed in the checkout.
        stub = Path(root, "wattledger", "__init__.pyi")
        stub.write_text(stub.read_text(encoding="utf-8").replace("# pyright:", "#"), encoding="utf-8")
        Path(root, "pyrightconfig.json").write_text('{"typeCheckingMode": "standard"}', encoding="utf-8")
        commands = (
            [TOOLS / "lint-imports", "--no-cache", "--config", CHECKOUT / "pyproject.toml"],
            [TOOLS / "basedpyright", "--pythonpath", sys.executable, stub],
        )
        environment = os.environ | {"PYTHONPATH": root}
        return max(abs(subprocess.call(command, cwd=root, env=environment)) for command in commands)


if __name__ == "__main__":
    sys.exit(main())
