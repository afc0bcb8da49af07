"""Each module measures statistical accuracy, and writes its section of a page under docs/."""
