"""What joins the methods: the survey of a field, and the plan for a trial."""
