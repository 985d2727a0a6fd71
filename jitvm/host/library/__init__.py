"""The library that a script is given: all that it cannot do in the core.

values.py     between cells and Python's values
host.py       what one run has been granted and has opened
services.py   how a function of the library is declared
system.py     the modules time and os
shell.py      os.run, os.exec and `$>`
collector.py  the module gc
paths.py      the modules path and glob
files.py      the module fs, and open files
imports.py    the functions that a script's Program imports, which lead to all those
embedding.py  the same, for a script that shares values with Python
"""
