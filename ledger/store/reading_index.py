"""The events that may come long after their slot, and so are listed in the reading index."""

from ..events import Postings, Readings
from ..events.community import DayReadings, DayShares, FlowVerdict

READING_TYPES = (Readings, DayReadings)
FOLLOW_READINGS = (Postings, FlowVerdict, DayShares)  # what the rules write straight after them
