"""Terminal tables, progress and plots."""
