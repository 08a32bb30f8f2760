"""Python ports. Each runs in a child process, so that it cannot take the suite down with it."""
