"""The pedtrack command; a module for each subcommand."""
