"""The bounds on the values that several routes take in their query."""

from typing import Annotated

from fastapi import Query

from ....ledger.events import MAX_INTEGER, MAX_NAME_BYTES

Count = Annotated[int, Query(ge=0, le=MAX_INTEGER)]
Household = Annotated[str, Query(min_length=1, max_length=MAX_NAME_BYTES)]
AnyHousehold = Annotated[
    str | None, Query(max_length=MAX_NAME_BYTES, description="Without it, every account.")
]
From = Annotated[str | None, Query(alias="from", max_length=40, description="An ISO time.")]
To = Annotated[str | None, Query(alias="to", max_length=40, description="An ISO time, exclusive.")]
