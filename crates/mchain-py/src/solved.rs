//! A solution and a sweep as Python holds them, so that what is costly is computed only if it is asked for.

use std::sync::Arc;

use mchain::plot::{Picture, Scales};
use mchain::{Chain, Derivatives, Solution, Solver, SweepTable};
use mchain_core::MeasureValue;
use mchain_front::report::Report;
use mchain_solve::DEFAULT_RTOL;
use numpy::PyArray1;
use pyo3::prelude::*;
use pythonize::pythonize;

use crate::error::{Notes, notes, raised, worded};
use crate::reports::Array;
use crate::workers::Workers;

#[pyclass(frozen, module = "mchain._native")]
pub struct Solved {
    solution: Arc<Solution>,
    /// As many as solved it.
    threads: usize,
    derivatives: Vec<Derivatives>,
    /// What it was solved from, if it has passages or times, whose curves a plot needs.
    origin: Option<(Solver, Chain)>,
}

impl Solved {
    pub fn new(solution: Solution) -> Self {
        Self {
            solution: Arc::new(solution),
            threads: rayon::current_num_threads(),
            derivatives: Vec::new(),
            origin: None,
        }
    }

    pub fn with_analyses(self, derivatives: Vec<Derivatives>, solver: Solver, chain: Chain) -> Self {
        Self { derivatives, origin: chain.queries().is_about_time().then_some((solver, chain)), ..self }
    }

    /// Runs brief `work` on as many threads as solved it.
    fn compute<T: Send>(&self, py: Python<'_>, work: impl FnOnce() -> mchain::Result<T> + Send) -> PyResult<T> {
        Workers::new(py, Some(self.threads))?.run_once(py, work)
    }
}

#[pymethods]
impl Solved {
    /// The fields of the command's JSON report, with `pi` as an array.
    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let report = pythonize(py, &Report { derivatives: &self.derivatives, pi: None, ..Report::of(&self.solution) })?;
        report.set_item("pi", PyArray1::from_slice(py, self.solution.pi()))?;
        Ok(report)
    }

    /// Each measure's name, and the digits of it that are right.
    fn shown_measures(&self) -> Vec<(&str, String)> {
        self.solution.measure_values().iter().map(|each| (each.name.as_str(), each.shown(DEFAULT_RTOL))).collect()
    }

    /// The digits that are right of the probability of each of some states.
    fn shown(&self, states: Vec<usize>) -> Vec<String> {
        let shown = |state: usize| {
            let probability = *self.solution.pi().get(state)?;
            // Six digits are enough for a glance.
            let error = self.solution.entry_error(state).max(5e-7 * 10_f64.powf(probability.log10().floor()));
            Some(MeasureValue::not_negative(String::new(), probability, error).shown(1.0))
        };
        states.into_iter().filter_map(shown).collect()
    }

    fn warnings(&self) -> Notes {
        notes(self.solution.warnings())
    }

    fn residual(&self, py: Python<'_>) -> PyResult<f64> {
        self.compute(py, || Ok(self.solution.residual()))
    }

    fn relative_error(&self, py: Python<'_>) -> PyResult<f64> {
        self.compute(py, || Ok(self.solution.relative_error()))
    }

    fn marginal(&self, py: Python<'_>, name: &str) -> PyResult<(Array<i64>, Array<f64>)> {
        let marginal = self.compute(py, || self.solution.marginal(name))?;
        Ok((Array(marginal.values().to_vec()), Array(marginal.probabilities().to_vec())))
    }

    /// The values of each of the two, and the probabilities row after row.
    fn joint(&self, py: Python<'_>, x: &str, y: &str) -> PyResult<(Array<i64>, Array<i64>, Array<f64>)> {
        let joint = self.compute(py, || self.solution.joint(x, y))?;
        let [xs, ys] = joint.values().map(|values| Array(values.to_vec()));
        Ok((xs, ys, Array(joint.probabilities().concat())))
    }

    fn plot_joint(&self, py: Python<'_>, pair: [String; 2], x: Option<&str>, y: Option<&str>) -> PyResult<String> {
        let scales = scales(x, y)?;
        self.compute(py, || Picture::of_joint(&self.solution, &pair[0], &pair[1], scales)?.to_svg())
    }

    /// The paths of the derivatives, from the one that moves `measure` most.
    fn ranked(&self, measure: &str) -> Vec<&str> {
        Derivatives::ranked(&self.derivatives, measure).into_iter().map(|(path, _)| path).collect()
    }

    fn variables(&self, py: Python<'_>) -> Vec<(String, Array<i64>)> {
        let chain = self.solution.chain();
        let Some(variables) = chain.variables() else { return Vec::new() };
        py.detach(|| {
            let names = variables.variable_names();
            let (mut values, mut columns) = (vec![0; names.len()], vec![Vec::new(); names.len()]);
            for state in 0..chain.states() {
                variables.variable_values(state, &mut values);
                columns.iter_mut().zip(&values).for_each(|(column, &value)| column.push(value));
            }
            names.into_iter().zip(columns.into_iter().map(Array)).collect()
        })
    }

    fn plot(&self, py: Python<'_>, variables: Vec<String>, x: Option<&str>, y: Option<&str>) -> PyResult<String> {
        let (scales, solution, origin) = (scales(x, y)?, self.solution.clone(), self.origin.clone());
        Workers::new(py, Some(self.threads))?.run(py, move |interruption| {
            let with_curves = |(solver, chain): (Solver, Chain)| {
                solver.observer(interruption.observer()).warm_start(&solution).passage_curves().solve(&chain)
            };
            let again = origin.map(with_curves).transpose()?;
            Picture::of_solution(again.as_ref().unwrap_or(&solution), &variables, scales)?.to_svg()
        })
    }
}

#[pyclass(frozen, module = "mchain._native")]
pub struct Swept(pub SweepTable);

/// A sweep by columns. A measure and its error are NaN at a point that has no value for it.
#[derive(IntoPyObject)]
struct Columns<'a> {
    values: Vec<(&'a str, Vec<&'a str>)>,
    measures: Vec<(&'a str, Array<f64>)>,
    measure_errors: Vec<(&'a str, Array<f64>)>,
    failures: Vec<Option<String>>,
    causes: Vec<Option<&'static str>>,
    has_met_condition: bool,
    best: Option<usize>,
    objective: Option<Array<f64>>,
    objective_errors: Option<Array<f64>>,
    feasible: Array<bool>,
}

#[pymethods]
impl Swept {
    fn columns(&self) -> Columns<'_> {
        let (table, points) = (&self.0, self.0.points());
        let values = |axis: usize| points.iter().map(|point| point.values()[axis].as_str()).collect();
        let numbers = |of: fn(&mchain::SweepPoint, &str) -> Option<f64>| {
            let column = |name: &str| Array(points.iter().map(|point| of(point, name).unwrap_or(f64::NAN)).collect());
            table.measures().iter().map(|name| (name.as_str(), column(name))).collect()
        };
        let of_objective = |of: fn(&mchain::SweepPoint) -> Option<f64>| {
            table.objective().map(|_| Array(points.iter().map(|point| of(point).unwrap_or(f64::NAN)).collect()))
        };
        Columns {
            values: table.paths().iter().enumerate().map(|(axis, path)| (path.as_str(), values(axis))).collect(),
            measures: numbers(mchain::SweepPoint::measure),
            measure_errors: numbers(mchain::SweepPoint::measure_error),
            failures: points.iter().map(|point| point.error().map(worded)).collect(),
            causes: points.iter().map(|point| point.error().map(|error| error.cause().into())).collect(),
            has_met_condition: table.has_met_condition(),
            best: table.best_index(),
            objective: of_objective(mchain::SweepPoint::objective),
            objective_errors: of_objective(mchain::SweepPoint::objective_error),
            feasible: Array(points.iter().map(mchain::SweepPoint::is_feasible).collect()),
        }
    }

    fn plot(&self, x: Option<&str>, y: Option<&str>) -> PyResult<String> {
        Picture::of_sweep(&self.0, scales(x, y)?).to_svg().map_err(raised)
    }
}

fn scales(x: Option<&str>, y: Option<&str>) -> PyResult<Scales> {
    let scale = |word: Option<&str>| word.map(str::parse).transpose().map_err(raised);
    Ok(Scales { x: scale(x)?, y: scale(y)? })
}
