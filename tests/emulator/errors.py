"""The errors with which a switch refuses a message (OpenFlow 1.3, section 7.4.4)."""

BAD_MULTIPART, IS_SLAVE = (1, 2), (1, 10)
STALE, ROLES_UNSUPPORTED = (11, 0), (11, 1)
BAD_ACTION, BAD_OUT_PORT, BAD_OUT_GROUP = (2, 0), (2, 4), (2, 9)
MATCH_INCONSISTENT, BAD_SET_TYPE, BAD_SET_ARGUMENT = (2, 10), (2, 13), (2, 15)
BAD_INSTRUCTION, BAD_GOTO = (3, 1), (3, 2)
BAD_WILDCARDS, BAD_MASK, BAD_PREREQUISITE, DUPLICATE_FIELD = (4, 5), (4, 8), (4, 9), (4, 10)
TABLE_FULL, BAD_TABLE = (5, 1), (5, 2)
GROUP_EXISTS, OUT_OF_GROUPS, UNKNOWN_GROUP, BAD_GROUP_TYPE = (6, 0), (6, 3), (6, 8), (6, 10)
METER_EXISTS, INVALID_METER, UNKNOWN_METER, BAD_METER_FLAGS = (12, 1), (12, 2), (12, 3), (12, 5)
BAD_RATE, BAD_BAND, OUT_OF_METERS = (12, 6), (12, 8), (12, 10)


class Refusal(Exception):
    """The type and code of an OpenFlow error."""
