"""The one kernel, and the integers that it adds up. No files, threads or progress bars."""
