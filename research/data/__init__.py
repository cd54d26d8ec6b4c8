"""What goes in and out: tables, data sets, simulators, files and the terminal."""
