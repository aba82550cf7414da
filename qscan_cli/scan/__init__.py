"""ScoreBatches in, a ScanResult out; and from that, the regions."""
