"""Tables, plots and pages. Everything here is handed what it shows."""
