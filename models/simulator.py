"""Stands for a program in any language: `simulator.py SETTINGS.json RESULT.json`. It follows each case's contacts."""

import json
import random
import sys
from pathlib import Path

settings = json.loads(Path(sys.argv[1]).read_text())
generator, population = random.Random(settings["seed"]), settings["population"]
susceptible = set(range(round((population - 10) * (1 - settings["vaccinated"]))))
infectious = ever = 10
while infectious:
    infectious -= 1
    elapsed = generator.expovariate(settings["r0"])
    while elapsed < 1:
        if (contact := generator.randrange(population)) in susceptible:
            susceptible.remove(contact)
            infectious, ever = infectious + 1, ever + 1
        elapsed += generator.expovariate(settings["r0"])
Path(sys.argv[2]).write_text(json.dumps({"attack_rate": ever / population}))
