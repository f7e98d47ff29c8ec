"""How a verdict names things: by their labels, unless a report has plainer words."""


class Wording:
    def the(self, label: str) -> str:
        """A quantity, within a sentence."""
        return label

    def setting_of(self, hyperparameter: str, output: str) -> str:
        """A hyperparameter, in a sentence that has just named ``output``."""
        return hyperparameter
