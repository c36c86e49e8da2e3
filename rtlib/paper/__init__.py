"""What only the notebooks on the paper need: its `claims` and the layouts of its `figures`."""
