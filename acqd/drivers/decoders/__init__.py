"""Bytes to samples for each wire protocol, with no I/O. Xbus is in `acqd.recordings.xbus`."""
