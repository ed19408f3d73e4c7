"""Changes to the terms of a running pilot: their drafting and their timetable."""
