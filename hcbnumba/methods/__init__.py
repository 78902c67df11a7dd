"""The table of methods: the options of each, and where it is poor."""
