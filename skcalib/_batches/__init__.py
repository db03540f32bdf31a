"""Many training sets, and the many fits that come of them."""
