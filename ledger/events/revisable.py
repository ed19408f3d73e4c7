"""The events that may come long after their slot, and so are listed in the reading index."""

from . import Postings, Readings
from .community import DayReadings, DayShares, FlowVerdict

READING_TYPES = (Readings, DayReadings)
FOLLOW_READINGS = (Postings, FlowVerdict, DayShares)  # what the rules write straight after them
