"""One module for each paper. Its ``TABLES`` print Markdown, and return whether targets are met."""
