"""Files that hold the words of one recording, with or without times."""
