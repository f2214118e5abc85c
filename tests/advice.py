"""Run the code that an error offers."""

import re

import pytest


def follow_advice(call, **arguments):
    """Return the `arguments` as the advice leaves them; with those, `call` must succeed."""
    with pytest.raises(ValueError, match="`") as caught:
        call(**arguments)
    code = re.search("`(.+?)`", str(caught.value))[1]
    names = dict(arguments)
    exec(code, names)
    cured = {name: names[name] for name in arguments}
    return cured, call(**cured)
