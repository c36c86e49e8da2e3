"""Parameters, and the folder of a project. The notebooks and the command share them."""
