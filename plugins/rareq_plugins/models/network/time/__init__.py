"""A network whose arrivals or servers follow the clock."""
