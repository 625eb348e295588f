//! Results on their way to Python. A struct arrives as a dictionary, with the keys of the command's JSON.

use std::convert::Infallible;

use mchain::{Chain, Solution, SweepTable};
use numpy::{Element, PyArray1};
use pyo3::prelude::*;

use crate::error::raised;
use crate::workers::Workers;

/// A vector that becomes a NumPy array without a copy.
pub struct Array<T>(Vec<T>);

impl Array<i64> {
    pub fn of_states(states: &[u32]) -> Self {
        Self(states.iter().map(|&state| state.into()).collect())
    }
}

impl<'py, T: Element> IntoPyObject<'py> for Array<T> {
    type Target = PyArray1<T>;
    type Output = Bound<'py, PyArray1<T>>;
    type Error = Infallible;

    fn into_pyobject(self, py: Python<'py>) -> Result<Self::Output, Infallible> {
        Ok(PyArray1::from_vec(py, self.0))
    }
}

/// A solution, kept so that what takes a pass over the chain is computed only if it is asked for.
#[pyclass(frozen, module = "mchain._native")]
pub struct Solved(pub Solution);

#[derive(IntoPyObject)]
struct Summary<'a, 'py> {
    pi: Bound<'py, PyArray1<f64>>,
    states: usize,
    transitions: usize,
    method: String,
    omega: Option<f64>,
    iterations: usize,
    error: f64,
    error_kind: &'static str,
    truncated_at: Option<usize>,
    cuts: std::collections::BTreeMap<&'a str, i64>,
    names: Option<&'a [String]>,
}

#[pymethods]
impl Solved {
    fn summary<'py>(&self, py: Python<'py>) -> Summary<'_, 'py> {
        let (solution, chain) = (&self.0, self.0.chain());
        Summary {
            pi: PyArray1::from_slice(py, solution.pi()),
            states: chain.states(),
            transitions: chain.transitions(),
            method: solution.method().to_string(),
            omega: solution.omega(),
            iterations: solution.iterations(),
            error: solution.error(),
            error_kind: if solution.is_proved() { "bound" } else { "estimate" },
            truncated_at: solution.truncated_at(),
            cuts: solution.cuts().iter().map(|(name, top)| (name.as_str(), *top)).collect(),
            names: chain.names(),
        }
    }

    fn measures(&self) -> Vec<(&str, f64, f64)> {
        self.0.measure_values().iter().map(|measure| (measure.name.as_str(), measure.value, measure.error)).collect()
    }

    fn warnings(&self) -> &[String] {
        self.0.warnings()
    }

    fn residual(&self, py: Python<'_>) -> PyResult<f64> {
        Workers::new(py, None)?.run_borrowing(py, || Ok(self.0.residual()))
    }

    fn marginal(&self, py: Python<'_>, name: &str) -> PyResult<(Array<i64>, Array<f64>)> {
        let marginal = py.detach(|| self.0.marginal(name)).map_err(raised)?;
        Ok((Array(marginal.values().to_vec()), Array(marginal.probabilities().to_vec())))
    }

    fn variables(&self, py: Python<'_>) -> Vec<(String, Array<i64>)> {
        let chain = self.0.chain();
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
}

#[derive(IntoPyObject)]
pub struct Classes {
    count: usize,
    closed: Vec<Array<i64>>,
    transient: Array<i64>,
    periods: Option<Vec<u32>>,
    names: Option<Vec<String>>,
}

impl Classes {
    pub fn of(chain: &Chain) -> Self {
        let classes = chain.classes();
        let mut is_transient = vec![true; chain.states()];
        classes.closed().flatten().for_each(|&state| is_transient[state as usize] = false);
        Self {
            count: classes.count(),
            closed: classes.closed().map(Array::of_states).collect(),
            transient: Array((0..).zip(is_transient).filter_map(|(state, is)| is.then_some(state)).collect()),
            periods: classes.periods().map(<[u32]>::to_vec),
            names: chain.names().map(<[String]>::to_vec),
        }
    }
}

/// The off-diagonal rates in SciPy's terms, and the diagonal.
#[derive(IntoPyObject)]
pub struct Generator {
    indptr: Array<i64>,
    indices: Array<i64>,
    data: Array<f64>,
    exit_rates: Array<f64>,
}

impl Generator {
    pub fn of(generator: &mchain::Generator) -> Self {
        let (starts, targets, rates) = generator.csr();
        Self {
            indptr: Array(starts.iter().map(|&start| start as i64).collect()),
            indices: Array::of_states(targets),
            data: Array(rates.to_vec()),
            exit_rates: Array(generator.exit_rates().to_vec()),
        }
    }
}

#[derive(IntoPyObject)]
pub struct Comparison {
    pin: Option<usize>,
    shape: String,
    splittings: Vec<Convergence>,
}

#[derive(IntoPyObject)]
struct Convergence {
    name: String,
    omega: f64,
    factor: f64,
    sweeps: Option<u64>,
    settled: bool,
}

impl Comparison {
    pub fn of(comparison: &mchain::Comparison) -> Self {
        let row = |row: &mchain::Convergence| Convergence {
            name: row.splitting().to_string(),
            omega: row.omega(),
            factor: row.factor(),
            sweeps: row.sweeps(),
            settled: row.settled(),
        };
        let splittings = comparison.rows().iter().map(row).collect();
        Self { pin: comparison.pin(), shape: comparison.shape().to_string(), splittings }
    }
}

/// A sweep by columns. A measure is NaN at a point that has no value for it.
#[derive(IntoPyObject)]
pub struct Table {
    values: Vec<(String, Vec<String>)>,
    measures: Vec<(String, Array<f64>)>,
    failures: Vec<Option<String>>,
    has_met_condition: bool,
}

impl Table {
    pub fn of(table: &SweepTable) -> Self {
        let points = || table.points().iter();
        let values = |axis: usize| points().map(|point| point.values()[axis].clone()).collect();
        let measure = |name: &str| Array(points().map(|point| point.measure(name).unwrap_or(f64::NAN)).collect());
        Self {
            values: table.paths().iter().enumerate().map(|(axis, path)| (path.clone(), values(axis))).collect(),
            measures: table.measures().iter().map(|name| (name.clone(), measure(name))).collect(),
            failures: points().map(|point| point.error().map(ToString::to_string)).collect(),
            has_met_condition: table.has_met_condition(),
        }
    }
}
