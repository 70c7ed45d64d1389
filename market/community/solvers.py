"""Solvers that are set up once for a matrix and re-solved as costs and bounds change."""

import clarabel
import highspy
import numpy as np
import piqp
from scipy import sparse

from peerwatt.market.community.devices import Floats, Ints
from peerwatt.market.community.program import Bounds

# Lifts the tie-breaking costs well above the solver's dual tolerance.
_COST_SCALE = 1e4
# A node limit ends a hard search at the same point on every machine; the time limit would not.
_MAX_NODES = 500


class LinearSolver:
    """Each solve starts from the basis of the one before."""

    def __init__(self, matrix: sparse.csc_matrix, integers: Ints | None = None) -> None:
        rows, columns = matrix.shape
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = rows, columns
        model.col_cost_ = model.col_lower_ = model.col_upper_ = np.zeros(columns)
        model.row_lower_ = model.row_upper_ = np.zeros(rows)
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._highs.passModel(model)
        self._integer = integers is not None
        if integers is not None:
            kinds = np.ones(len(integers), dtype=np.uint8)
            self._highs.changeColsIntegrality(len(integers), integers.astype(np.int32), kinds)
            self._highs.setOptionValue("mip_rel_gap", 0.0)
            self._highs.setOptionValue("mip_abs_gap", 1e-4 * _COST_SCALE)
            self._highs.setOptionValue("mip_max_nodes", _MAX_NODES)
        self._columns = np.arange(columns, dtype=np.int32)
        self._costs, self._lower, self._upper = np.zeros((3, columns))
        self._right_side = np.zeros(rows)

    def solve(self, costs: Floats, bounds: Bounds, time_limit_s: float) -> Floats | None:
        """The optimum, or the best integer solution found within the limits, or None."""
        highs = self._highs
        # From one slot to the next little changes, and HiGHS takes time over each column.
        changed = self._columns[costs != self._costs]
        highs.changeColsCost(len(changed), changed, costs[changed] * _COST_SCALE)
        changed = self._columns[(bounds.lower != self._lower) | (bounds.upper != self._upper)]
        highs.changeColsBounds(len(changed), changed, bounds.lower[changed], bounds.upper[changed])
        self._costs, self._lower, self._upper = np.array([costs, bounds.lower, bounds.upper])
        for row in np.flatnonzero(bounds.right_side != self._right_side).tolist():
            highs.changeRowBounds(row, bounds.right_side[row], bounds.right_side[row])
        self._right_side = bounds.right_side
        # HiGHS counts the time of all the linear solves of one object together.
        spent_s = 0.0 if self._integer else highs.getRunTime()
        highs.setOptionValue("time_limit", spent_s + time_limit_s)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            # A warm start now and then stalls a tie-break short of the optimum.
            highs.clearSolver()
            highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
            if not (self._integer and feasible):
                highs.clearSolver()
                return None
        solution = np.fromiter(highs.getSolution().col_value, np.float64, len(costs))
        return np.asarray(np.minimum(np.maximum(solution, bounds.lower), bounds.upper))


class QuadraticSolver:
    """Minimises `costs @ x + curvature / 2 * |x[curved]|²`. Its limit is one of iterations."""

    def __init__(self, matrix: sparse.csc_matrix, curved: Ints, bounds: Bounds) -> None:
        # An interior-point method wants no column that cannot move, and no row left empty.
        self._free = np.flatnonzero(bounds.lower < bounds.upper)
        self._fixed = np.where(bounds.lower < bounds.upper, 0.0, bounds.lower)
        self._lower, self._upper = bounds.lower[self._free], bounds.upper[self._free]
        reduced = matrix[:, self._free]
        rows = np.flatnonzero(reduced.getnnz(axis=1))
        diagonal = np.zeros(matrix.shape[1])
        diagonal[curved] = 1
        self._solver = piqp.SparseSolver()
        self._solver.settings.eps_abs = 1e-7
        self._solver.settings.eps_duality_gap_abs = 1e-6
        self._solver.settings.eps_duality_gap_rel = 1e-8
        self._solver.settings.max_iter = 100
        self._hessian = sparse.diags(diagonal[self._free], format="csc")
        self._matrix = reduced[rows].tocsc()
        self._right_side = (bounds.right_side - matrix @ self._fixed)[rows]
        self._solver.setup(
            self._hessian,
            np.zeros(len(self._free)),
            self._matrix,
            self._right_side,
            x_l=self._lower,
            x_u=self._upper,
        )

    def solve(self, costs: Floats, curvature: float) -> Floats | None:
        scaled = costs[self._free] / curvature
        self._solver.update(c=scaled)
        solved = self._solver.solve() == piqp.PIQP_SOLVED
        found = self._solver.result.x if solved else self._second_opinion(scaled)
        if found is None:
            return None
        solution = self._fixed.copy()
        solution[self._free] = np.minimum(np.maximum(found, self._lower), self._upper)
        return solution

    def _second_opinion(self, costs: Floats) -> Floats | None:
        """PIQP is the quicker, but calls some programs infeasible that are only just feasible."""
        identity = sparse.eye(len(costs), format="csr")
        limits = np.concatenate([self._upper, -self._lower])
        finite = np.isfinite(limits)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter = False, 100
        result = clarabel.DefaultSolver(
            self._hessian,
            costs,
            sparse.vstack([self._matrix, sparse.vstack([identity, -identity])[finite]], "csc"),
            np.concatenate([self._right_side, limits[finite]]),
            [clarabel.ZeroConeT(len(self._right_side)), clarabel.NonnegativeConeT(finite.sum())],
            settings,
        ).solve()
        return np.array(result.x) if result.status == clarabel.SolverStatus.Solved else None
