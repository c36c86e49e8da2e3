"""The statistics of the studies on the paper. Nothing more is to be added here."""
