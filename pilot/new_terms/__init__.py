"""Changes to the terms of a running pilot: their messages, their drafting and their timetable."""
