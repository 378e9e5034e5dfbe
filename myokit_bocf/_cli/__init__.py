"""The command: argument handling only, a module for each subcommand."""
