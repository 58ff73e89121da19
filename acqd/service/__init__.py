"""service.toml, start-up, supervision of the processes, and the console."""
