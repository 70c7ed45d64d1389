"""The bilateral market: price response, consensus + innovation and the central optimum."""
