"""A linear programme for HiGHS, built constraints first. Every variable lies between 0 and 1."""

from __future__ import annotations

from collections.abc import Mapping

MOST_VARIABLES = 2_000_000


class LinearProgramme:
    """Maximises the sum of its variables' gains. `options` are HiGHS's own."""

    def __init__(self, seconds: float, **options: object) -> None:
        import highspy  # It is slow to import, and only a bound needs it.

        self._highspy, self._model = highspy, highspy.Highs()
        for option, value in {
            "output_flag": False,
            "time_limit": float(seconds),
            **options,
        }.items():
            self._model.setOptionValue(option, value)

    def constraints(self, count: int, lower: float, upper: float) -> int:
        """Add sums that must lie within these limits. Returns the number of the first."""
        first: int = self._model.getNumRow()
        self._model.addRows(count, [lower] * count, [upper] * count, 0, [], [], [])
        return first

    def variable(self, gain: float, terms: Mapping[int, float], is_whole: bool = False) -> int:
        """Add a variable, with its factor in each constraint. Returns its number."""
        number: int = self._model.getNumCol()
        self._model.addCol(-gain, 0, 1, len(terms), list(terms), list(terms.values()))
        if is_whole:
            self._model.changeColIntegrality(number, self._highspy.HighsVarType.kInteger)
        return number

    def solve(self) -> bool:
        """Returns whether the best values were found in time."""
        model, status = self._model, self._highspy.HighsModelStatus
        model.run()
        if model.getModelStatus() == status.kUnknown:  # The interior-point method can end unsure.
            model.setOptionValue("solver", "simplex")
            model.run()
        return bool(model.getModelStatus() == status.kOptimal)

    def gain(self) -> float:
        return -float(self._model.getObjectiveValue())

    def values(self) -> list[float]:
        """The best values found, or else all 0."""
        solution = self._model.getSolution()
        return list(solution.col_value) if solution.value_valid else [0.0] * self._model.getNumCol()
