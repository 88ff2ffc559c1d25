"""A `Study` as a folder of files, with a report that a chemist reads first."""
