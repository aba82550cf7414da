"""One thin click command a file. Heavy libraries are imported late, so that help answers at once."""
