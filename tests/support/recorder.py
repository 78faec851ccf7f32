"""An mpi-sppy extension that notes what it sees. It works in stock mpi-sppy and in gridhedge."""

import numpy as np
from mpisppy.extensions.extension import Extension


class Recorder(Extension):
    """`seen[name]` is [iteration, subproblem, variable], after each update of the weights."""

    last = None

    def __init__(self, opt):
        super().__init__(opt)
        self.rows, self.has_ended, Recorder.last = [], False, self
        model = next(iter(opt.local_scenarios.values()))
        self.variables = [v.name for v in model._mpisppy_data.nonant_indices.values()]

    def miditer(self):
        self.rows.append([self._of(model) for model in self.opt.local_scenarios.values()])

    def post_everything(self):
        self.has_ended = True

    def seen(self, name):
        order = np.argsort(self.variables)
        return np.array([[own[name] for own in row] for row in self.rows])[:, :, order]

    def _of(self, model):
        variables, held = model._mpisppy_data.nonant_indices, model._mpisppy_model
        found = {
            n: [getattr(held, n)[key].value for key in variables] for n in ("W", "rho", "xbars")
        }
        return found | {"plans": [variable.value for variable in variables.values()]}
