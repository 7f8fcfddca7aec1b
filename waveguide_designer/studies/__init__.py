"""Questions about a design: its verdict, yield, best settings and measured errors."""
