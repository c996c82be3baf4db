"""The site's live cells: what runs them in the browser, and what prepares them in the build.

docs/live.md says how the parts fit together.
"""
