import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sketchd.state.labels import Labels

TEXTS = st.lists(st.text("aé€", min_size=1, max_size=40))


@given(TEXTS, TEXTS, st.randoms())
def test_labels_of_any_length_survive_joining_and_taking(first, second, rng):
    texts = first + second
    joined = Labels.joined(
        [Labels.of([text.encode() for text in each]) for each in (first, second)]
    )
    rows = rng.choices(range(len(texts)), k=len(texts))
    assert joined.take(np.array(rows, np.int64)).texts() == [texts[row] for row in rows]
