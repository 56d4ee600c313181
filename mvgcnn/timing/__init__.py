"""When things happened: the time base of a recording, wall clocks and intervals."""
