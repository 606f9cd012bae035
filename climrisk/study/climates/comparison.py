"""The stage that compares each climate's risk with the first's."""

from climrisk.io.stores import write_table
from climrisk.risk import compare_climates
from climrisk.risk.comparison import comparison_table
from climrisk.study.state import Study


def store_comparison(study: Study) -> None:
    sequences = [name for name, climate in study.recipe.climates.items() if climate.is_sequence]
    comparison = compare_climates(study.stored["cube"], own_seasons=sequences)
    table = comparison_table(study.store("climates", comparison))
    write_table(table, f"{study.folder}/climates.csv")
