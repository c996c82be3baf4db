"""The methods that need NumPy alone. Each is a step, and `loop.climb` repeats it."""
