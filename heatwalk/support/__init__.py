"""Array helpers, checks of arguments and messages, which every layer shares."""
