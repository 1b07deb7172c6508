"""Parameter files, papermill, HTML, the site and checking. No agronomy lives here."""
