"""The precautions that SQLite advises for a database from a stranger (sqlite.org/security.html)."""

import sqlite3

# Checking every page costs as much as reading the file, which an hour's audit of a year must not.
SCREENED_BYTES = 64 * 2**20

_PRAGMAS = (
    "trusted_schema = OFF",
    "cell_size_check = ON",
    "mmap_size = 0",
    "query_only = ON",
    "ignore_check_constraints = ON",  # or checking the pages would run the file's own expressions
)
_LIMITS = {
    sqlite3.SQLITE_LIMIT_SQL_LENGTH: 100_000,
    sqlite3.SQLITE_LIMIT_EXPR_DEPTH: 100,
    sqlite3.SQLITE_LIMIT_COMPOUND_SELECT: 10,
    sqlite3.SQLITE_LIMIT_ATTACHED: 0,
    sqlite3.SQLITE_LIMIT_TRIGGER_DEPTH: 10,
}


def harden(connection: sqlite3.Connection) -> None:
    """Call it before anything reads the file's schema."""
    for limit, value in _LIMITS.items():
        connection.setlimit(limit, value)
    if configure := getattr(connection, "setconfig", None):  # from Python 3.12
        configure(vars(sqlite3)["SQLITE_DBCONFIG_DEFENSIVE"], True)
        configure(vars(sqlite3)["SQLITE_DBCONFIG_ENABLE_TRIGGER"], False)
    for pragma in _PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def damage_in(connection: sqlite3.Connection) -> str | None:
    """The first fault in the file's pages, if there is one."""
    try:
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    except (sqlite3.Error, UnicodeDecodeError) as error:
        return str(error)
    return None if verdict == "ok" else " ".join(verdict.split())[:200]
