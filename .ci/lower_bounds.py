"""Print the lower bounds in setup.cfg as constraints for pip."""

import configparser
import re

setup = configparser.ConfigParser()
setup.read("setup.cfg")
requirements = [setup["options"]["install_requires"], *setup["options.extras_require"].values()]
for name, bound in sorted(set(re.findall(r"^([\w.-]+)>=([\w.]+)", "\n".join(requirements), re.MULTILINE))):
    print(f"{name}=={bound}")
