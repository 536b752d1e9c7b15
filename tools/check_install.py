"""Install the package as a user would, and run its command outside the checkout.

The arguments are any of wheel, sdist and git. Unix only.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BUILT = {"wheel": "*.whl", "sdist": "*.tar.gz"}


def find_source(form: str, folder: Path) -> str:
    """Give what pip is to install. The wheel is built from the sdist."""
    if form == "git":
        return f"git+{ROOT.as_uri()}"
    build = [sys.executable, "-m", "build", "--outdir", folder / "dist", ROOT]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    (path,) = (folder / "dist").glob(BUILT[form])
    return str(path)


def check(form: str, folder: Path) -> None:
    """Install into a new environment, and score an array with a cold cache."""
    home = folder / "environment"
    venv.create(home, with_pip=True)
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    variables["MNE_OPTARRAY_CACHE_DIR"] = str(folder / "cache")

    def run(program: str, *arguments: str) -> None:
        command = [home / "bin" / program, *arguments]
        subprocess.run(command, check=True, cwd=folder, env=variables)

    run("pip", "install", "--quiet", "--no-compile", find_source(form, folder))
    run(
        "mne-optarray",
        "evaluate",
        "--scalp=32x3",
        "--out=a.html",
        "--json=a.json",
        "--quiet",
    )
    (array,) = json.loads((folder / "a.json").read_bytes())["arrays"]
    problems = [score["error"] for score in array["scores"].values() if score["error"]]
    (package,) = home.glob("lib/*/site-packages/mne_optarray")
    wanted = [package / "py.typed", package / "__init__.pyi", folder / "a.html"]
    wanted.append(home / "share" / "doc" / "mne_optarray" / "CITATION.cff")
    problems += [f"{path.name} is missing" for path in wanted if not path.is_file()]
    if problems:
        sys.exit(f"The {form} install failed: {'; '.join(problems)}")
    print(f"The {form} install works")


def main() -> None:
    """Check each form that was named."""
    forms = sys.argv[1:]
    if not forms or set(forms) - {*BUILT, "git"}:
        sys.exit(f"Name one or more of wheel, sdist and git, got {forms}.")
    for form in forms:
        with tempfile.TemporaryDirectory() as scratch:
            check(form, Path(scratch))


if __name__ == "__main__":
    main()
