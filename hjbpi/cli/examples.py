"""`hjbpi init`."""

import difflib
import os
import re
import shlex
from pathlib import Path

from hjbpi.cli.terminal import Terminal, table
from hjbpi.errors import InputError
from hjbpi.storage.atomic import write_text

_DEFAULT = "starter"


def show(terminal: Terminal) -> None:
    descriptions = {
        name: path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("#").strip()
        for name, path in _examples().items()
    }
    terminal.record(examples=descriptions)
    terminal.answer(table(["example", "problem"], list(descriptions.items())))


def write(terminal: Terminal, name: str | None, out: Path) -> None:
    source = _find(name or _DEFAULT)
    target = out if out.suffix in (".yaml", ".yml") else out / source.name
    if target.exists() or target.is_symlink():
        raise InputError(f"{target} exists, and is left as it is. Give another name with --out NAME.yaml.")
    texts = {target: source.read_text(encoding="utf-8")}
    for file in re.findall(r"\bfile: (\w+\.csv)", texts[target]):
        copy, text = target.with_name(file), (source.parent / file).read_text(encoding="utf-8")
        is_same = copy.is_file() and copy.read_text(encoding="utf-8", errors="replace") == text
        if os.path.lexists(copy) and not is_same:
            raise InputError(f"{copy} exists, and is left as it is. Give another folder with --out.")
        texts[copy] = text
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for path, text in reversed(texts.items()):
            if not path.exists():
                write_text(path, text)
    except OSError as error:
        raise InputError(
            f"Cannot write {target} ({error.strerror}). Give another place with --out."
        ) from error
    terminal.record(files=list(map(str, texts)))
    terminal.summarise(
        f"Wrote {', '.join(map(str, texts))}. Edit it, then run: hjbpi solve {shlex.quote(str(target))}"
    )


def _find(name: str) -> Path:
    examples = _examples()
    if example := examples.get(name.removesuffix(".yaml")):
        return example
    guess = "".join(f" Did you mean '{near}'?" for near in difflib.get_close_matches(name, examples, n=1))
    raise InputError(f"There is no example '{name}'.{guess} The examples are {', '.join(examples)}.")


def _examples() -> dict[str, Path]:
    """A wheel carries configs/ inside the package. An editable install finds it in the checkout."""
    package = Path(__file__).parents[1]
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
