"""Commands for those who maintain the book. Run each as ``python -m tools.<name>``."""
