import re
from pathlib import Path

import hjbpi


def test_the_changelog_begins_with_this_release():
    changelog = (Path(__file__).parents[1] / "CHANGELOG.md").read_text("utf-8")
    assert re.findall(r"(?m)^## (.*)", changelog)[0] == hjbpi.__version__
