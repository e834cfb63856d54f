"""The steps of a field, written plainly for one record, give what the columns give for many."""

import ipaddress
import random
import re
import unicodedata
from collections import Counter

import pytest

from tests.support.configs import config_of, rule, run, stream

VALUES = [
    *(None, "", "-", " ", " - ", "Bob", " bob ", "BÖB", "ﬁn", "user=bob", "user=Al x", "user="),
    *("192.0.2.1", "from 192.0.2.9", "2001:DB8::1", "443", "0443", 443, 443.0, 0.5, 0, 1, True),
    *(False, "a<b>c", "12 34"),
]


def text_of(value):
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return None if value in (None, "", "-") else str(value)


def is_blank(text):
    return text is None or text.strip() in ("", "-")


def taken(record, field):
    texts = [text_of(record.get(path)) for path in field["from"]]
    if "join" in field:
        return None if None in texts else field["join"].join(texts)
    if len(texts) == 1:
        return texts[0]
    return next((text for text in texts if not is_blank(text)), None)


def shaped(text, field):
    if text and "pattern" in field:
        match = re.search(field["pattern"], text, re.ASCII)
        text = text_of(match and match[match.lastindex or 0])
    if text and "replace" in field:
        for pattern, replacement in field["replace"].items():
            text = re.sub(pattern, replacement, text)
        text = text_of(text)
    if text and "normalize" in field:
        text = text_of(unicodedata.normalize("NFKC", text).casefold().strip())
    return field.get("default", text) if is_blank(text) else text


def typed(text, field):
    """Raises `ValueError` if it is not of the type."""
    if "type" not in field or is_blank(text):
        return None if "type" in field else text
    if field["type"] == "ip":
        return str(ipaddress.ip_address(text.strip()))
    return text_of(float(text))


def random_field(rng):
    field = {"from": rng.choice([["a"], ["a"], ["a", "b"]])}
    if len(field["from"]) > 1:
        field |= rng.choice([{"join": "+"}, {"default": "7"}])
    choices = {
        "pattern": [r"user=(\S*)", r"\d[\d.]*", r"^(.)"],
        "replace": [{"<[^>]*>": ""}, {r"\d+": "7", "o": "-"}],
        "normalize": [True],
        "default": ["7"],
        "type": ["ip", "number"],
    }
    field |= {step: rng.choice(some) for step, some in choices.items() if rng.random() < 0.35}
    if field.get("type") == "ip" and "default" in field:
        field["default"] = "192.0.2.7"
    return field


@pytest.mark.parametrize("seed", range(60))
def test_a_random_field_on_untidy_records(seed):
    rng = random.Random(seed)
    field = random_field(rng)
    records = [{p: rng.choice(VALUES) for p in "ab" if rng.random() < 0.9} for _ in range(300)]
    keys, problems = Counter(), Counter()
    for record in records:
        try:
            key = typed(shaped(taken(record, field), field), field)
        except ValueError:
            problems["bad_address" if field["type"] == "ip" else "bad_number"] += 1
        else:
            (keys if key else problems)[key or "missing_key"] += 1
    counting = rule(by=["v"], top=1000, measures={"n": {"type": "count", "sketch": "exact"}})
    scrape = run(records, config_of(stream([counting], fields={"v": field})), batch=100)
    assert (scrape.by("v", "t_n"), scrape.problems) == (keys, problems)
