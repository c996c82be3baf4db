"""Limits (Chapters 14 and 15): their kinds, their prices, and what the prices prove."""
