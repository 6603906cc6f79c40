import pytest

from hjbpi import InputError
from hjbpi.config import parse_config
from tests.support.commands import SCALAR


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (f"```yaml{SCALAR}```\n", 1),
        (f"Here is the config:\n\n  ```{SCALAR}```", 3),
        (f"~~~yaml{SCALAR}~~~", 1),
        (f"{SCALAR}```", SCALAR.count("\n") + 1),
        ('```json\n{"cost": "x^2"}\n```', 1),
    ],
)
def test_a_markdown_fence_is_named(text, line):
    with pytest.raises(InputError, match=f"line {line}: This is the fence of a Markdown code block"):
        parse_config(text)
