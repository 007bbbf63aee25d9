"""The column names that the readers know, as regular expressions.

A pattern must match all of `table.normalize_name(name)`, which is the name in lower case and
without punctuation. So "sourceid" covers "Source ID" and "source_id". A pattern with an empty
alternative also matches a column without a name. Where patterns come as a ranked list, a column
that matches an earlier one is preferred.
"""

import itertools
import re
from collections.abc import Sequence

from gfi.io.table import normalize_name

Pair = tuple[int, int]
"""The positions of two columns, of which the first is further left."""

MAX_CANDIDATE_COLUMNS = 8
"""How many leading columns are tried in pairs as the endpoints of the edges. A rule of thumb."""

# The endpoints of an edge.
_SUFFIX = "(node|vertex|user)?(id|name|label)?"
_NUMBERED = "(node|vertex|id|user|person|character|actor|name|author)(id)?"
_FROM = "(?:source|src|from|origin|tail|init|sender|caller)"
_TO = "(?:target|tgt|dst|dest|destination|to|head|term|receiver|recipient|callee)"
_FROM_TO = _FROM + _SUFFIX, _TO + _SUFFIX
_FIRST_SECOND = rf"{_NUMBERED}[1a]|[vn]1", rf"{_NUMBERED}[2b]|[vn]2"
START_END = rf"start{_SUFFIX}", rf"end{_SUFFIX}"
"""Names of the two endpoints that could also be names of two times."""
RANKED_ENDPOINTS = [_FROM_TO, _FIRST_SECOND, ("(node)?i", "(node)?j"), ("u", "v"), START_END]
SOURCE = "|".join(source for source, _ in (_FROM_TO, _FIRST_SECOND, START_END))
"""Names of the first endpoint, except the single letters i and u."""

# Times.
_WHEN = "(time|timestamp|date|datetime|at)?"
PERIOD = "date|createdat|day|week|month|year|snapshot|period|timestep"
"""Names of a period, which may be the time itself, or stand beside a finer time."""
RANKED_TIMES = [
    "timestamp|datetime|unixts|unixtime",
    rf"t|ts|times?|seconds|sec|(start|begin|onset){_WHEN}|(t|time)(start|begin)",
    PERIOD,
]
TIME = "|".join(RANKED_TIMES)
TIME_EXCEPT_START = TIME.replace("start|", "")
"""Names of times without the word "start", which could also name an endpoint."""
END_TIME = rf"(end|stop|finish|terminus){_WHEN}|(t|time)(end|stop)"
"""Names of the time at which a contact ends."""

# Weights.
PLAIN_WEIGHT = "(edge)?weights?|w|wt"
RANKED_WEIGHTS = [PLAIN_WEIGHT, "value|count|strength|frequency"]
WEIGHT = "|".join(RANKED_WEIGHTS)
FOREIGN_WEIGHT = r"gewicht|poids|peso|\d"
"""The word for weight in other languages, and the digit that pandas gives an unnamed column.

These do not choose a column. They only spare the warning for one that was chosen by its place.
"""

# Data on vertices.
RANKED_VERTICES = ["(vertex|node|sensor|person|user)(id|name)?", "id|name"]
VERTEX = "|".join(RANKED_VERTICES)
RANKED_CLASSES = ["label", "class|category|group|community"]
CLASS = "|".join(RANKED_CLASSES)
VALUE = r"value|signal|[xyzfp]\d*"

# Columns that hold no data.
ROW_NUMBER = r"(edge|event|row|record)?id|(row)?(no|nr)|index|idx|row|key|unnamed\d+|"
"""Names of a column that only tells the rows apart. The empty name is among them."""
DESCRIPTION = "label|name|notes?|comments?|remarks?|description|colou?r|timeset"
"""Names of a column that only annotates its row. Gephi exports one as "timeset"."""

# Headers. These two patterns have fewer names for weights and values than those above.
EDGE_HEADER = "|".join([*itertools.chain(*RANKED_ENDPOINTS), TIME, END_TIME, "w|weights?"])
"""The names by which the header of a table of edges is recognised."""
VERTEX_DATA_HEADER = "|".join([VERTEX, CLASS, TIME, r"value|signal|confidence|[xyf]\d*"])
"""The names by which the header of a table of points, values or classes is recognised."""


def from_to_pair(names: Sequence[str]) -> Pair | None:
    """Find two columns whose names differ only as "From Bus" and "To Bus" do, if there are any.

    Names of times, such as "From Date" and "To Date", do not count.
    """
    keys = list(map(normalize_name, names[:MAX_CANDIDATE_COLUMNS]))
    starts = [i for i, name in enumerate(keys) if re.search(_FROM, name)]
    for i, j in itertools.product(starts, range(len(keys))):
        # The group captures the word that both names share, after or before the from and the to.
        match = re.fullmatch(rf"{_FROM}(.*) {_TO}\1|(.*){_FROM} \2{_TO}", f"{keys[i]} {keys[j]}")
        if match and not re.fullmatch(TIME, match[1] or match[2] or ""):
            return min(i, j), max(i, j)
    return None
