"""The same jobs done with other tools. Each runs in an environment of its own."""
