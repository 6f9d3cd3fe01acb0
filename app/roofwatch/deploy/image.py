"""The build context of the Compose stack's image."""

import shutil
import tomllib
from pathlib import Path
from urllib.parse import urlsplit

from roofwatch.deploy.folder import Folder
from roofwatch.deploy.templates import CHECKOUT, render, shipped
from roofwatch_core.errors import InputError

_REMEDY = "give --source a checkout of Roofwatch, its wheel, or git+https://HOST/REPOSITORY@TAG"


def checked_source(source: str | None) -> str:
    if source is None:
        if CHECKOUT is None:
            raise InputError(f"the image needs something to install; {_REMEDY}")
        return str(CHECKOUT)
    if "://" in source:
        return _checked_url(source)
    path = Path(source).expanduser().resolve()
    if not (path.is_file() and path.match("roofwatch-*.whl")):
        _parts_of_checkout(path)
    return str(path)


def write_image(folder: Folder, source: str) -> None:
    """The source is copied, so that the build sends Docker neither a store nor a secret."""
    target, path = folder.path / "image/source", Path(source)
    shutil.rmtree(target, ignore_errors=True)
    folder.make_folder("image/source")
    requirements = shipped("requirements/run.txt")
    if "://" in source:
        install = source
    elif path.is_file():
        shutil.copy(path, target)
        install = f"/build/source/{path.name}"
    else:
        for part in _parts_of_checkout(path):
            if (path / part).is_dir():
                unwanted = shutil.ignore_patterns("__pycache__")
                shutil.copytree(path / part, target / part, ignore=unwanted)
            else:
                (target / part).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path / part, target / part)
        install = "/build/source"
        requirements = (path / "requirements/run.txt").read_text(encoding="utf-8")
    folder.write("image/requirements.txt", requirements)
    folder.write("image/Dockerfile", render("compose/Dockerfile", install=install))


def _checked_url(source: str) -> str:
    url = source if source.startswith("git+") else f"git+{source}"
    try:
        parts = urlsplit(url)
    except ValueError:
        raise InputError(f"--source is no URL; {_REMEDY}") from None
    if "@" in parts.netloc or parts.query:
        raise InputError(
            "--source holds a login or options, which would stay in the image's history; "
            "clone the repository, and give the checkout"
        )
    if parts.scheme != "git+https" or not parts.hostname or not url.isprintable() or " " in url:
        raise InputError(f"--source is no git URL over HTTPS; {_REMEDY}")
    return url


def _parts_of_checkout(path: Path) -> list[str]:
    try:
        project = tomllib.loads((path / "pyproject.toml").read_text(encoding="utf-8"))
        if project["project"]["name"] == "roofwatch":
            wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
            loose = [file.name for file in (*path.glob("README*"), *path.glob("LICEN[CS]E*"))]
            return ["pyproject.toml", *loose, *wheel["packages"], *wheel["force-include"]]
    except (OSError, ValueError, KeyError):
        pass
    raise InputError(f"{path} is neither a checkout nor a wheel of Roofwatch; {_REMEDY}")
