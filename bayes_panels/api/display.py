"""How objects show in a notebook."""


class Displayed:
    def _repr_html_(self) -> str:
        from bayes_panels.api.findings import outcome
        from bayes_panels.api.forecast import Forecast
        from bayes_panels.api.model import Model
        from bayes_panels.api.result import Result
        from bayes_panels.report import notebook

        if isinstance(self, Model):
            return notebook.show_model(self._spec)
        if isinstance(self, Forecast):
            return notebook.show_forecast(self._fit._spec, self.summary(), self.seed)
        assert isinstance(self, Result)
        return notebook.show_fit(self._spec, outcome(self, 0.9))
