"""A run in a real kernel."""

import nbformat
import pytest
from nbclient import NotebookClient

CELL = """
import time, distbandit
class Pause:
    def __init__(self, seconds): self.seconds = seconds
def reward(pull):
    time.sleep(pull.params["pause"].seconds)
    if pull.index == 0: print("first of", pull.arm)
    return pull.params["pause"].seconds
job = dict(horizon=30, batches=3, policy="uniform", grid=dict(pause=[Pause(0.05), Pause(0.1)]), worker=reward)
distbandit.run(job, "out", ENGINE, address=ADDRESS, actors=1)
"""


class Watched(NotebookClient):
    def process_message(self, message, cell, index):
        if message["msg_type"] == "update_display_data":
            self.updates.append(message["content"]["data"]["text/plain"])
        return super().process_message(message, cell, index)


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "has_widgets"), [("inline", True), ("ray", False)], indirect=["engine"])
def test_progress_shows_and_nothing_warns(engine, has_widgets, request):
    address = request.getfixturevalue("ray_address") if engine == "ray" else None
    first = "import ipywidgets" if has_widgets else "import sys; sys.modules['ipywidgets'] = None"
    code = CELL.replace("ENGINE", repr(engine)).replace("ADDRESS", repr(address))
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, (first, code, "print('after')"))))
    client = Watched(notebook, timeout=120)
    client.updates = []
    client.execute()

    assert len({update.split(" of ")[0] for update in client.updates}) >= 3
    (bar,) = (output for output in notebook.cells[1].outputs if output.output_type == "display_data")
    assert '<progress value="30" max="30">' in bar.data["text/html"]
    assert "Pause(seconds=0.1)" in notebook.cells[1].outputs[-1].data["text/html"]
    printed = "".join(output.text for output in notebook.cells[1].outputs if output.output_type == "stream")
    assert [line for line in printed.splitlines() if "first of" not in line] == []
    assert notebook.cells[2].outputs[0].text == "after\n"
