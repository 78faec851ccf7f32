"""Tables as people save them: the one reader and writer of CSV and xlsx files."""
