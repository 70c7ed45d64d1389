"""One small reader per source. Each recognises its tables by content and returns a Layout."""
