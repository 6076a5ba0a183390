"""A model has only the abilities that it defines, and need not have a level."""

import attrs
import pytest
from support import mm1
from walks import Given

import rareq


def test_a_model_without_an_ability_gives_its_default():
    assert not hasattr(rareq.Model, "notices")
    model = Given(5)
    assert not isinstance(model, rareq.Cautious)
    assert (model.notices(), model.as_read({}) is model) == ([], True)
    with pytest.raises(AttributeError, match="notces"):
        model.notces()


def test_one_method_brings_the_rest_of_its_ability():
    @attrs.frozen
    class Warned(Given):
        def hazards(self):
            return rareq.Hazards(unstable="it is")

        def notices(self):
            return [*super().notices(), rareq.Notice("mine", "also")]

    assert isinstance(Warned(5), rareq.Cautious)
    assert [notice.code for notice in Warned(5).notices()] == ["unstable", "mine"]


@attrs.frozen
class Fixed(rareq.ModelWithoutLevel):
    goal: int

    def initial_state(self):
        return Given(self.goal).initial_state()

    def transition(self):
        return Given(self.goal).transition()


def test_a_model_without_a_level(tmp_path):
    model = Fixed(6)
    result = rareq.estimate(model)
    assert (result.level, result.question) == (None, "Chance of reaching the goal")
    assert result.probability == pytest.approx(mm1(0.5, 6))
    rareq.write_report(result, tmp_path / "report.html", model)
    assert "Chance of reaching the goal" in (tmp_path / "report.html").read_text()
    with pytest.raises(rareq.InputError, match="has no level"):
        rareq.estimate(model, level=7)
    with pytest.raises(rareq.InputError, match="nothing else to vary"):
        rareq.size(model, 1e-6)
