"""Models and methods, which are named recipes of the five interfaces, and the plan they make."""
