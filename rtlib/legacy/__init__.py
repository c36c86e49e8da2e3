"""All that only the files of earlier releases need. docs/upgrading.md says how those resume."""
