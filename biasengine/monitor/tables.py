"""Names in the monitors' tables, which both the run and its readers use. They are part of the log's format."""

METADATA_KEY = "monitors"

# Series of columns. Under exchange the first two follow states, and the third follows the coordinates.
RAW, REWEIGHTED, BY_REPLICA = "raw", "reweighted", "by_replica"

# The column `state` holds places in this list.
STATES = ("too short", "unsettled", "rise", "trapping", "plateau")
