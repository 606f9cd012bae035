import pytest
from pydantic import ValidationError

from climrisk.study.recipe.indices import IndicesSection


def test_a_section_survives_being_written_out():
    section = IndicesSection.model_validate(
        {"latitude": 52, "te": {"weight": 0.4}, "week": {"kind": "moving_average", "days": 7}}
    )
    assert IndicesSection.model_validate(section.model_dump(mode="json")) == section


def test_options_add_to_a_standard_index_and_another_kind_replaces_it():
    stated = IndicesSection.model_validate(
        {"centred_temperature": {"days": 5}, "monthly_temperature": {"kind": "difference"}}
    ).stated
    assert stated["centred_temperature"].centred
    assert stated["monthly_temperature"].of == "to"


@pytest.mark.parametrize(
    ("given", "place", "cause"),
    [
        ({"te": {"wieght": 1}}, ("te",), "Did you mean 'weight'"),
        ({"te": {"weight": 2}}, ("te", "weight"), "less than or equal to 1"),
        ({"te": 3}, ("te",), "expected a mapping"),
        ({"lattitude": 52}, ("lattitude",), "Did you mean 'latitude'"),
        ({"daylight": {"latitude": 52}}, ("daylight",), "Did you mean 'daylight_hours'"),
        ({"x": {"kind": "moving"}}, ("x",), "Did you mean 'moving_average'"),
        ({"t 11": {"kind": "difference"}}, ("t 11",), "cannot stand in a formula"),
        ({"dsn": {"kind": "difference"}}, ("dsn",), "another meaning"),
        ({"tw": {"weights": [0]}}, ("tw",), "nothing above 0"),
        ({"centred_temperature": {"days": 4}}, ("centred_temperature",), "no centre"),
        ({"heating_degree_days": {"base": 65}}, ("heating_degree_days", "base"), "less than"),
    ],
)
def test_a_mistake_names_its_place_and_cause(given, place, cause):
    with pytest.raises(ValidationError, match=cause) as caught:
        IndicesSection.model_validate(given)
    assert caught.value.errors()[0]["loc"] == place
