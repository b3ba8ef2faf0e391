"""The recommended reserve, ceded and net."""
