"""Lab Streaming Layer in the words of `acqd.streams`."""
