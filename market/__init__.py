"""Mathematics. Nothing here touches a socket, a file, a clock or global randomness."""
