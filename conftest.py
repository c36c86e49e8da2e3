"""Tests and notebooks compute afresh: no run stored under outputs/ can stand in for one."""

import os
import tempfile

_outputs = tempfile.TemporaryDirectory(prefix="rtlib-tests-")
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would spin on cores that tests need
os.environ |= {"RTLIB_OUTPUTS": _outputs.name, "TQDM_DISABLE": "1", "JUPYTER_PREFER_ENV_PATH": "1"}
