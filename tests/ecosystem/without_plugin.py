"""Run a model file as a user who has only Myokit would, and print what happened as JSON.

python without_plugin.py ide|run|run-without-sundials FILE
"""

import json
import runpy
import sys
from pathlib import Path

import myokit


def in_the_ide(path):
    import myokit.gui.ide

    myokit.gui.ide.SETTINGS_FILE = Path("ide.ini").absolute()  # leave the user's own alone
    application = myokit.gui.QtWidgets.QApplication([])
    window = myokit.gui.ide.MyokitIDE(path)
    window.show()
    window.action_validate()
    window.protocol(console=True)
    window.action_run()
    application.processEvents()
    return window._console.toPlainText()


def on_the_command_line(path):
    sys.argv = ["myokit", "run", path]
    runpy.run_module("myokit", run_name="__main__")
    return ""


def missing_sundials(*_arguments):
    raise myokit.CompilationError("cvodes/cvodes.h: No such file or directory")


if __name__ == "__main__":
    sys.modules["myokit_bocf"] = None  # any import of it now fails
    how, path = sys.argv[1:]
    if how == "run-without-sundials":
        myokit.Simulation = missing_sundials
    console = in_the_ide(path) if how == "ide" else on_the_command_line(path)

    import matplotlib.pyplot as plt

    voltage = plt.gcf().axes[0].lines[0].get_ydata() if plt.get_fignums() else []
    print(json.dumps({"console": console, "voltage": list(map(float, voltage))}))
