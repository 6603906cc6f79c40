"""report.html: one page on a result folder or a sweep, which needs no other file and no network."""
