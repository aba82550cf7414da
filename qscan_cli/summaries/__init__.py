"""Studies' summaries: the .qsum format, and the union of several studies' variants."""
