"""The files with fixed names. The settings of all their jobs are settings/study.json."""
