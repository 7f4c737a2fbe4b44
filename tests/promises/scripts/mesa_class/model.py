import mesa


class Animal(mesa.Agent):
    age = 0


class Herd(mesa.Model):
    def __init__(self, birth: float, rng=None):
        super().__init__(rng=rng)
        self.birth = birth
        Animal(self)
        self.datacollector = mesa.DataCollector({"heads": lambda model: len(model.agents)}, {"age": "age"})
        self.datacollector.collect(self)

    def step(self):
        for animal in list(self.agents):
            animal.age += 1
            if self.rng.random() < self.birth:
                Animal(self)
        self.datacollector.collect(self)
