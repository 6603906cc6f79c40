"""Policy iteration on a grid. It prints nothing, opens no file, and reports through a callback."""
